"""The examples in the docs run, and print what the block of text after each says."""

import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from streamfill.connectors.cli import config

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = r"(?ms)^```{}\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?)")


def examples(page, language):
    """Pairs of code and its output, which is empty where none is shown."""
    return re.findall(EXAMPLE.format(language), page.read_text())


def pages(language):
    found = [page for page in PAGES if examples(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def python_outputs(page, folder):
    script = "\nprint('\\0')\n".join(code for code, _ in examples(page, "python"))
    (folder / "example.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split("\0\n")


def shell_outputs(page, folder):
    """A command that needs a server is only parsed. tests/connectors runs those on real ones."""
    (folder / "docs").mkdir()
    shutil.copy(ROOT / "docs/boiler.csv", folder / "docs")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for code, _ in examples(page, "sh"):
        printed = ""
        for line in code.replace("\\\n", "").splitlines():
            line = line.partition(" #")[0].removesuffix(" &")
            if re.match(r"(streamfill|head|tail|cat|printf) ", line):
                line += " --help" * ("--bootstrap" in line or "--prometheus" in line)
                done = subprocess.run(
                    f"({line}) 2>&1",
                    shell=True,
                    cwd=folder,
                    env=environment,
                    capture_output=True,
                    text=True,
                )
                assert done.returncode == 0, (line, done.stdout)
                printed += re.sub(r"Compiling the .*\n", "", done.stdout)
        yield printed


def parts(text):
    """Its words, and its numbers."""
    pieces = NUMBER.split(text)
    return "".join("#".join(pieces[::2]).split()), [
        Decimal(n.replace(",", "")) for n in pieces[1::2]
    ]


def is_near(printed, shown):
    """Processors round differently. So a number with two digits or more may be off in its last."""
    digits, last = shown.as_tuple()[1:]
    return abs(printed - shown) <= max(
        abs(shown) / 100, Decimal(10) ** last * (len(digits) > 1 and last < 0)
    )


def test_a_near_number_passes_and_a_wrong_one_does_not():
    near = [("13.7", "13.8"), ("56765", "56770"), ("-0.0", "0.0")]
    wrong = [("0.1", "0.2"), ("13.7", "13.9"), ("4", "5"), ("120", "122"), ("55097", "56765")]
    assert [is_near(*map(Decimal, pair)) for pair in near + wrong] == [True] * 3 + [False] * 5


def assert_as_shown(outputs, page, language):
    for printed, (_, shown) in zip(outputs, examples(page, language), strict=True):
        if shown:
            (words, numbers), (shown_words, shown_numbers) = parts(printed), parts(shown)
            assert words == shown_words, printed
            assert all(map(is_near, numbers, shown_numbers)), printed


@pages("python")
def test_python_examples_run(page, tmp_path):
    if page.name == "clusters.md":
        pytest.skip("make test-clusters runs these")
    assert_as_shown(python_outputs(page, tmp_path), page, "python")


@pages("sh")
def test_commands_on_files_run_and_the_others_parse(page, tmp_path):
    assert_as_shown(shell_outputs(page, tmp_path), page, "sh")


@pages("toml")
def test_configuration_examples_are_valid(page, tmp_path):
    for block, _ in examples(page, "toml"):
        (tmp_path / "c.toml").write_text(block)
        assert config.load({"config": tmp_path / "c.toml"}).rules().settings("any").step
