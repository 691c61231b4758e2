"""Ticks, files, frames and Kafka give the same answers, live and in repairs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streamfill.connectors.cli.pipeline import Pipeline
from streamfill.connectors.files.read import rows, table_reader
from streamfill.connectors.kafka.jobs.services import Repair, Serve

import streamfill
from streamfill._repair.windows import sliding
from tests.connectors.conftest import cli  # noqa: F401
from tests.connectors.kafka.offline import as_messages, served
from tests.support import related, with_holes

ENDS = "", "_lower", "_upper"


@pytest.fixture
def command(cli, monkeypatch):  # noqa: F811
    """Runs a command on a frame, by blocks or by ticks. Gives its table, and what it said."""
    for module in rows, table_reader:
        monkeypatch.setattr(module, "CHUNK_CELLS", 1_200)
    by_blocks = Pipeline.feed_blocks

    def run(name, frame, *flags, blocks=True):
        def feed(*arguments, **options):
            assert not blocks or by_blocks(*arguments, **options)
            return blocks

        monkeypatch.setattr(Pipeline, "feed_blocks", feed)
        frame.to_csv("in.csv")
        done = cli(name, "in.csv", "-o", "out.csv", "--intervals", *flags)
        assert done.status == 0, done.err
        return read("out.csv"), done.err

    return run


def read(path):
    """To the last digit, which older releases of pandas round."""
    table = pd.read_csv(path, dtype=object)
    return table.astype({name: float for name in table if name not in ("time", "stream", "series")})


def plant(length=900, seed=0, cycle=24):
    """Hours across a change of the clocks, with a spike, absent rows and a series that is late."""
    times = pd.date_range("2026-03-10", periods=length, freq="h", tz="Europe/Berlin", name="time")
    wave = 6 * np.sin(2 * np.pi * np.arange(length) / cycle)[:, None]
    values = with_holes((100 + wave + related(length, 3, seed)).round(3))
    values[0], values[-1], values[400, 0] = 100, 101, 190
    values[:500, 2] = np.nan
    return pd.DataFrame(values, times, list("abc")).drop(times[[50, 51, 300]]).dropna(how="all")


def sites():
    frames = {"north": plant(seed=1), "south": plant(seed=2)[7:], "west": plant(seed=3)[:600]}
    return pd.concat(frames, names=["stream"]).reset_index("stream").sort_index(kind="stable")


def ticks(frame):
    for time, row in frame.iterrows():
        yield {"time": time.isoformat(), "values": row.dropna().to_dict()}


def fills_of_records(records):
    return {
        (pd.Timestamp(own["time"]), name): (own["values"][name], band["lower"], band["upper"])
        for own in records
        for name, band in own["filled"].items()
    }


def fills_of_table(table):
    return {
        (pd.Timestamp(row["time"]), name): tuple(row[name + end] for end in ENDS)
        for row in table.to_dict("records")
        for name in "abc"
        if not np.isnan(row[f"{name}_lower"])
    }


def fills_of_frames(frame, result):
    ends = {"": result.mean, "_lower": result.lower[frame.isna()], "_upper": result.upper}
    table = pd.concat([own.add_suffix(end) for end, own in ends.items()], axis=1)
    return fills_of_table(table.reset_index())


def in_order(table):
    return table.sort_values("stream", kind="stable", ignore_index=True)


@pytest.mark.parametrize("model", ["auto", "miw"])
def test_live_fills_are_the_same_by_every_route(command, model):
    frame, settings = plant(), {"step": "1h", "model": model}
    frame = frame.drop(frame.index[499:510])
    frame.iloc[499] = np.nan, np.nan, 100  # a new series comes alone, and so is late for no step
    engine = streamfill.Engine(streamfill.Settings(**settings))
    records = [record for tick in ticks(frame) for record in engine.push(tick)] + engine.flush()
    wanted = fills_of_records(record.model_dump() for record in records)
    assert len(wanted) > 300
    for blocks in True, False:
        assert fills_of_table(command("run", frame, "--model", model, blocks=blocks)[0]) == wanted
    assert fills_of_records(served(Serve, as_messages(ticks(frame)), settings)[0]) == wanted
    live = streamfill.Auto() if model == "auto" else streamfill.MIWDLM()
    found = fills_of_frames(frame, live.fill_many(frame, with_interval=True))
    assert found == {key: own for key, own in wanted.items() if key[0] in frame.index}


@pytest.mark.parametrize("method", ["auto", "ffbs", "bridge"])
@pytest.mark.parametrize("cycle", [24, 37])
def test_repairs_are_the_same_by_every_route(command, method, cycle):
    frame, flags = plant(cycle=cycle).asfreq("h"), ("--method", method, "--seed", 0)
    wanted = fills_of_frames(frame, streamfill.backfill(frame, method, seed=0))
    for blocks in True, False:
        assert fills_of_table(command("backfill", frame, *flags, blocks=blocks)[0]) == wanted
    settings = {"step": "1h", "method": method, "history": 2_000}
    found = fills_of_records(served(Repair, as_messages(ticks(frame)), settings)[0])
    begun = frame["c"].first_valid_index()  # a worker gives a series no past
    assert found == {key: own for key, own in wanted.items() if key[1] != "c" or key[0] > begun}


@pytest.mark.parametrize("blocks", [True, False])
def test_streams_in_many_windows_are_repaired_and_drawn_alike(command, monkeypatch, blocks):
    monkeypatch.setattr(sliding, "WINDOW", 200)
    monkeypatch.setattr(sliding, "OVERLAP", 50)
    frame, flags = sites(), ("--draws", 1, "--seed", 5, "--method", "bridge")
    wanted = streamfill.backfill(frame, "bridge", draws=1, seed=5, by="stream")
    assert wanted.mean.notna().all(axis=None)
    command("backfill", frame, *flags, blocks=blocks)
    for path, result in ("out.csv", wanted.mean), ("out.draw1.csv", wanted.draws[0]):
        found = read(path).set_index(["stream", "time"])
        keys = zip(result["stream"], map(str, result.index), strict=True)
        assert np.array_equal(found.loc[list(keys), list("abc")], result[list("abc")])


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("flags", ["", "--step 2h --aggregate mean --retire-after 2 --max-gap 0"])
def test_blocks_go_on_from_the_state_of_ticks_and_leave_the_same(command, layout, flags):
    frame, flags = sites(), flags.split()
    if layout == "long":
        frame = frame.melt("stream", var_name="series", ignore_index=False).dropna()
    cuts = pd.DatetimeIndex(["2026-03-22", "2026-04-04"], tz="UTC")
    parts = [part for _, part in frame.groupby(cuts.searchsorted(frame.index, "right"))]
    results = []
    for ways in (False, False, False), (True, False, True), (False, True, True):
        Path("state").unlink(missing_ok=True)
        done = [
            command("run", part, "--state", "state", *flags, blocks=blocks)
            for part, blocks in zip(parts, ways, strict=True)
        ]
        engine = streamfill.Engine.from_bytes(Path("state").read_bytes())
        models = {name: model.to_bytes() for name, model in engine.streams.items()}
        said = [text.partition("came in")[2].partition("merged")[0] for _, text in done]
        results.append(
            (json.loads(in_order(pd.concat(t for t, _ in done)).to_json()), said, models)
        )
    assert results[0] == results[1] == results[2]


def test_blocks_keep_the_order_of_the_rows(command):
    frame = sites()
    table = command("run", frame, "--step", "none")[0]
    assert list(table["stream"]) == list(frame["stream"])


@pytest.mark.parametrize("name", ["run", "backfill"])
def test_blocks_give_the_report_of_ticks(command, name):
    # A record's forecast is made before it is known that the clocks change, or a series joins.
    frame = sites().tz_convert("UTC").drop(columns="c")
    flags = ["--seed", 0] * (name == "backfill")

    def report(blocks):
        said = command(name, frame, "--report", "page.html", *flags, blocks=blocks)[1]
        return said, Path("page.html").read_text()

    said, page = report(True)
    assert "flagged" in page
    assert (said, page) == report(False)


@pytest.mark.parametrize("blocks", [True, False])
def test_the_command_gives_a_regressor_to_the_repair(command, blocks):
    frame = plant()[["a", "b"]].interpolate().asfreq("h").interpolate()
    frame.iloc[300:340, 0] = np.nan
    table, _ = command(
        "backfill", frame, "--feature", "b", "--timezone", "Europe/Berlin", blocks=blocks
    )
    np.testing.assert_allclose(table["a"], streamfill.backfill(frame, x=["b"]).mean["a"], rtol=1e-5)
