"""The command as a real process: pipes, signals, terminals and full disks."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import pytest

COMMAND = str(Path(sys.executable).with_name("streamfill"))
LONG = "time,a,b\n" + "".join(f"{t},{t % 7},{t % 5 or ''}\n" for t in range(20_000))


def start(*arguments, **options):
    pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE} | options
    return subprocess.Popen([COMMAND, *map(str, arguments)], text=True, **pipes)


def exchange(process, line):
    process.stdin.write(line + "\n")
    process.stdin.flush()
    return process.stdout.readline()


def test_a_live_pipe_is_answered_a_line_at_a_time():
    with start("run", "-") as process:
        assert json.loads(exchange(process, '{"values": {"a": 1, "b": 2}}'))["time"] == 0
        assert list(json.loads(exchange(process, '{"values": {"a": 1}}'))["filled"]) == ["b"]
    with start("run", "-") as process:
        assert exchange(process, "time,a,b\n1,1,2") == "time,a,b\n"
        assert process.stdout.readline() == "1,1,2\n"
        assert exchange(process, "2,1,") == "2,1,2.0\n"


def test_a_piped_file_is_read_like_the_file(tmp_path):
    text = LONG.replace("\n7,0,2\n", "\n")
    (tmp_path / "in.csv").write_text(text)
    piped = start("run", "-").communicate(text)[0]
    assert piped == start("run", tmp_path / "in.csv").communicate()[0]
    assert piped.count("\n") == 20_001


def test_a_closed_pipe_gives_no_traceback(tmp_path):
    (tmp_path / "in.csv").write_text(LONG)
    with start("run", tmp_path / "in.csv") as process:
        process.stdout.readline()
        process.stdout.close()
        errors = process.stderr.read()
    assert "Traceback" not in errors
    assert "Exception" not in errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_earlier_files_alone(tmp_path, number):
    (tmp_path / "out.csv").write_text("earlier")
    process = start("run", "-", "-o", tmp_path / "out.csv", "--audit", tmp_path / "audit.csv")
    process.stdin.write("a\n1\n")
    process.stdin.flush()
    while len(list(tmp_path.iterdir())) < 3:
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(2)
    process.send_signal(number)
    assert process.wait() == 128 + number
    assert "Traceback" not in process.communicate()[1]
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out.csv", "earlier")]


def test_a_full_disk_is_named_and_damages_nothing(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    (tmp_path / "in.csv").write_text(LONG)
    (tmp_path / "out.csv").write_text("earlier")
    flags = ["-o", "out.csv", "--state", "state"]
    process = start("run", "in.csv", *flags, cwd=tmp_path, preexec_fn=small_disk)
    assert process.communicate()[1].splitlines()[-1] == "Error: out.csv: File too large."
    assert (process.returncode, (tmp_path / "out.csv").read_text()) == (1, "earlier")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_terminal_gets_a_progress_bar(tmp_path):
    (tmp_path / "in.csv").write_text(LONG)
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with start("run", "in.csv", "-o", "out.csv", cwd=tmp_path, stderr=terminal, env=environment):
        shown = b""
        while b"Wrote" not in shown and b"Error" not in shown:
            shown += os.read(screen, 4096)
    assert b"Filling" in shown
    assert b"%" in shown


def test_help_loads_nothing_heavy():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    out, imports = start("--help", env=environment).communicate()
    assert "demo" in out
    assert "numpy" not in imports
    assert "pydantic" not in imports


def test_a_refusal_does_not_wait_for_scipy_or_the_repair(tmp_path):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    _, imports = start("run", tmp_path / "absent.csv", env=environment).communicate()
    assert "absent.csv" in imports
    assert "scipy.special" not in imports
    assert "_repair.candidates" not in imports
