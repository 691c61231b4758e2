"""The examples in the docs run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from streamfill.connectors.cli import config

from tests.support import ROOT, related, with_holes

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def pages(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pages("python")
def test_python_examples_run(page, tmp_path):
    if page.name == "clusters.md":
        pytest.skip("make test-clusters runs these")
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pages("sh")
def test_commands_on_files_run_and_kafka_commands_parse(page, tmp_path):
    times = pd.date_range("2026-01-01", periods=120, freq="h", name="time")
    pd.DataFrame(with_holes(related(120)), times, list("abc")).to_csv(tmp_path / "data.csv")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if re.match(r"(.*\| )?streamfill ", line := line.partition(" #")[0].removesuffix(" &")):
            line += " --help" * (
                "--bootstrap" in line or "--prometheus" in line
            )  # tests/connectors runs these on real servers
            done = subprocess.run(
                line, shell=True, cwd=tmp_path, env=environment, capture_output=True
            )
            assert done.returncode == 0, (line, done.stderr)


@pages("toml")
def test_configuration_examples_are_valid(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "c.toml").write_text(block)
        assert config.load({"config": tmp_path / "c.toml"}).rules().settings("any").step
