"""No flag that is given twice is dropped in silence."""

import json
import logging

import pytest


def test_a_second_topic_to_replay_to_is_refused(cli):
    done = cli("replay", "in.csv", "--ticks-topic", "a", "--ticks-topic=b")
    assert done.status == 2
    assert "more than once" in " ".join(done.err.replace("│", " ").split())


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--level 0.5 --level 0.8", "--level is given more than once, and"),
        ("-o a.csv --output b.csv", "--output/-o is given more than once, and"),
        ("--day-first --month-first", "--day-first/--month-first is given more than once, and"),
        ("--kind a=held --kind a=gauge", "--kind is given more than once for a, and"),
        ("--bounds 0: --bounds :9", "--bounds is given more than once for all series, and"),
        ("--level 0.8 --level 0.8 --bounds 0: --bounds a=1: --period 2 --period 3", None),
    ],
)
def test_a_second_setting_gets_a_warning(read, flags, warning):
    done = read("time,a\n1,1\n2,2\n", *flags.split())
    assert done.status == 0
    assert warning in done.err if warning else "more than once" not in done.err


def test_a_worker_logs_it(cli, monkeypatch):
    monkeypatch.setattr("streamfill.connectors.kafka.loop.worker.Worker.run", lambda _: None)
    monkeypatch.setattr(logging.root, "handlers", [])
    done = cli("serve", "--bootstrap", "127.0.0.1:9092", "--step", "1", "--step", "2")
    assert done.status == 0
    assert json.loads(done.err)["problem"].startswith("--step is given more than once")
