"""A command's files change together or not at all, and a state file has one user at a time."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from streamfill import Engine
from tests.connectors.cli.test_processes import exchange, start

TABLE = "time,a,b\n1,1,5\n2,,6\n3,2,7\n4,3,\n"
EVERY_FILE = "-o", "out.csv", "--state", "state", "--audit", "audit.csv", "--report", "page.html"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(TABLE)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def tick(step, **values):
    return json.dumps({"time": step, "values": values or {"a": step % 5, "b": step % 3}})


def send(process, *lines):
    process.stdin.write("".join(line + "\n" for line in lines))
    process.stdin.flush()


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    "words",
    [
        "run -o x.csv --audit ./x.csv",
        "run -o x.csv --state x.csv",
        "run --report x --state sub/../x",
        "run -o link.csv --report target.csv",
        "run -o old.csv --audit twin.csv",
        "run --audit -",
        "backfill -o x.csv --draws 2 --audit x.draw2.csv",
    ],
)
def test_two_outputs_at_one_place_are_refused(cli, words):
    Path("sub").mkdir()
    Path("link.csv").symlink_to("target.csv")
    Path("old.csv").write_text("old")
    os.link("old.csv", "twin.csv")
    before, (command, *flags) = contents(), words.split()
    done = cli(command, "in.csv", *flags)
    assert (done.status, done.out, contents()) == (1, "", before)
    assert "both name" in done.err


def test_outputs_may_share_a_device(cli):
    assert cli("run", "in.csv", "-o", os.devnull, "--audit", os.devnull).status == 0


def test_a_report_of_evaluate_does_not_replace_the_input(cli):
    Path("in.csv").write_text(text := "a\n" + "1\n2\n" * 30)
    assert "is the input" in cli("evaluate", "in.csv", "--report", "in.csv").err
    assert Path("in.csv").read_text() == text


@pytest.mark.parametrize("full", ["out.csv", "audit.csv", "page.html"])
def test_one_full_disk_is_named_and_keeps_all_files(cli, full):
    cli("run", "in.csv", *EVERY_FILE)
    Path("in.csv").write_text(TABLE + "5,1,1\n")
    Path(full).unlink()
    Path(full).symlink_to("/dev/full")
    before, done = contents(), cli("run", "in.csv", *EVERY_FILE)
    assert (done.status, contents()) == (1, before)
    assert done.err.splitlines()[-1] == f"Error: {full}: No space left on device."


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("stuck", ["out.csv", "page.html", "state"])
def test_a_rename_that_fails_undoes_the_others(cli, monkeypatch, stuck, links):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    def replace(path, target):
        if target.name == stuck and not refused:
            refused.append(path)
            refuse()
        return os.replace(path, target)  # noqa: PTH105

    cli("run", "in.csv", "-o", "out.csv", "--state", "state")
    Path("in.csv").write_text(TABLE + "5,1,1\n")
    before, refused = contents(), []
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(os, "link", os.link if links else refuse)
    done = cli("run", "in.csv", *EVERY_FILE)
    assert (done.status, contents()) == (1, before)
    assert f"Error: {stuck}: Operation not permitted." in done.err


@pytest.mark.parametrize("out", ["out.csv", "out.jsonl", "out.parquet"])
def test_a_repeated_run_leaves_its_files(cli, out):
    words = "run", "in.csv", "-o", out, *EVERY_FILE[2:]
    assert cli(*words).status == 0
    before, done = contents(), cli(*words)
    assert (done.status, contents()) == (1, before)
    assert f"no step that the --state file lacks, so {out} is left as it was" in done.err


def test_a_state_file_has_one_user_and_a_kill_leaves_nothing_in_the_way(cli):
    Path("link").symlink_to("state")
    strangers = [Path(".other.csv.0123abcd.part"), Path("film.part")]
    for path in *strangers, Path(".out.csv.0123abcd.part"):
        path.touch()
    with start("run", "-", "--state", "state", "--report", "page.html") as first:
        exchange(first, tick(0))
        assert (
            f"link is in use by another run (process {first.pid})"
            in cli("run", "in.csv", "--state", "link").err
        )
        assert "in use" in cli("watch", "--state", "state").err
        assert cli("run", "in.csv", "-o", "out.csv").status == 0
        assert len(list(Path().glob(".page.html.*.part"))) == 1
        first.kill()
    assert cli("run", "in.csv", "-o", "out.csv", "--state", "state").status == 0
    assert {path for path in Path().iterdir() if path.suffix in (".part", ".lock")} == {*strangers}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_pipe_that_is_stopped_inside_a_step_goes_on_as_one_run(cli, number):
    before, after = [*map(tick, range(5)), tick(5, a=1)], [tick(5, b=2), tick(6, b=1), tick(7)]
    Path("all.jsonl").write_text("\n".join(before + after))
    Path("rest.jsonl").write_text("\n".join(after))
    with start("run", "-", "--step", "1", "--state", "state") as process:
        send(process, *before)
        process.stdin.write('{"time": 5, "values": {"b": 9')  # a line that is not over
        process.stdin.flush()
        first = [json.loads(process.stdout.readline()) for _ in range(5)]
        process.send_signal(number)
        assert process.wait() == 128 + number
        assert "10 unchanged; 1 waiting in the state file (line 6)" in process.stderr.read()
    rest = cli("run", "rest.jsonl", "--state", "state").records
    assert first + rest == cli("run", "all.jsonl", "--step", "1").records


def test_a_trickling_pipe_saves_its_state_with_its_output():
    with start("run", "-", "-o", "out.jsonl", "--state", "state") as process:
        steps = iter(range(10**6))
        wait_for(lambda: send(process, tick(next(steps))) or Path("state").exists(), process)
        process.kill()
    engine, written = Engine.from_bytes(Path("state").read_bytes()), Path("out.jsonl").read_text()
    learned = engine.push({"values": {"a": 1}})[0].time
    assert 0 < learned <= len(written.splitlines())


def test_an_output_that_is_whole_only_at_its_end_waits_with_the_state(cli):
    with start("run", "-", "-o", "out.parquet", "--state", "state") as process:
        send(process, TABLE)
        while "saved only then" not in process.stderr.readline():
            assert process.poll() is None
        time.sleep(2)
        assert not Path("state").exists()
        process.terminate()
        assert process.wait() == 143
    assert Path("state").exists()
    assert len(cli("run", "out.parquet", "--format", "jsonl").records) == 4
