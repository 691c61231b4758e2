"""Every reading comes out, or is named."""

import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streamfill.connectors.cli.pipeline import Pipeline
from streamfill.connectors.files.read import rows, spool, table_reader, text

import streamfill._core.batch
import streamfill._engine.stream
from tests.support import related, with_holes

each_command = pytest.mark.parametrize("command", ["run", "backfill"])
each_output = pytest.mark.parametrize("out", ["out.csv", "out.jsonl"])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that a few hundred rows span many blocks, and most of them go to disk."""
    monkeypatch.setattr(text, "HEAD", 3_000)
    monkeypatch.setattr(spool, "IN_MEMORY", 5_000)
    for module in rows, table_reader:
        monkeypatch.setattr(module, "CHUNK_CELLS", 150)
        monkeypatch.setattr(module, "FEWEST_ROWS", 10)


def plant(rows, seed=0, zone=None, start="2026-03-20"):
    times = pd.date_range(start, periods=rows, freq="h", tz=zone, name="time")
    frame = pd.DataFrame(with_holes((100 + related(rows, 3, seed)).round(3)), times, list("abc"))
    frame.iloc[: 3 * rows // 4, 2] = np.nan  # it starts late
    return frame[np.random.default_rng(seed).random(rows) < 0.9].dropna(how="all")


def saved(frame, chance):
    """The frame as a file, in a layout, an order and a dialect that are left to chance."""
    layout = chance.choice(["wide", "long", "stations", "json"])
    table = frame.reset_index()
    if layout == "long":
        table = table.melt("time", var_name="sensor", value_name="reading").dropna()
    elif layout == "stations":
        table = pd.concat([table.assign(station=7), table.assign(station=9)])
    table = chance.choice(
        [table, table[::-1], table.sample(frac=1, random_state=chance.randrange(99))]
    )
    if layout == "json":
        return table.to_json(
            orient="records", lines=chance.random() < 0.5, date_format="iso"
        ).encode()
    separator, decimal = chance.choice([",.", ";,", "\t.", "|,"])
    spelling = chance.choice(
        [None, "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H", "%d %b %Y %H:%M"]
    )
    content = table[chance.sample(list(table), table.shape[1])].to_csv(
        sep=separator,
        decimal=decimal,
        date_format=spelling,
        index=False,
        na_rep=chance.choice(["", "NA"]),
        quoting=chance.choice([0, 1]),
        lineterminator=chance.choice(["\n", "\r\n"]),
    )
    return content.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_give_every_reading_back(cli, seed):
    chance, frame = random.Random(seed), plant(400, seed)
    Path("in").write_bytes(saved(frame, chance))
    command = chance.choice([["run", "--model", "miw"], ["backfill", "--method", "bridge"]])
    done = cli(*command, "in", "-o", "out.parquet", "--marks")
    assert done.status == 0, done.err
    out = pd.read_parquet("out.parquet").set_index("time")
    if "sensor" in out:
        found = out[out["reading_filled"] == 0].set_index("sensor", append=True)["reading"]
    else:
        out = out[out["station"] == "9"] if "station" in out else out
        found = pd.DataFrame({n: out[n].where(out[f"{n}_filled"] == 0) for n in "abc"}).stack()
    assert found.dropna().to_dict() == frame.stack().dropna().to_dict()


@each_command
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--step none",
        "--step 3h --aggregate mean",
        "--step 2h --aggregate last --feature a",
        "--step 2h --max-gap 4 --retire-after 6 --max-fill 3",
        "--period 1d --series-field variable",
    ],
)
def test_columns_give_what_ticks_do(cli, monkeypatch, command, flags):
    frame = plant(700, zone="Europe/Berlin").drop(
        pd.date_range("2026-04-02", periods=60, freq="h", tz="Europe/Berlin"), errors="ignore"
    )
    (frame.melt(ignore_index=False).dropna() if "variable" in flags else frame).to_csv("in.csv")
    monkeypatch.setattr("streamfill._repair.windows.sliding.WINDOW", 300)
    monkeypatch.setattr("streamfill._repair.windows.sliding.OVERLAP", 50)
    words = command, "in.csv", "--intervals", *flags.split()
    by_columns = cli(*words)
    monkeypatch.setattr(Pipeline, "feed_blocks", lambda *_, **__: False)
    by_ticks = cli(*words)
    assert by_columns.status == 0
    assert by_columns.out.splitlines() == by_ticks.out.splitlines()
    assert by_columns.err.splitlines()[-2:] == by_ticks.err.splitlines()[-2:]


@each_command
@each_output
def test_each_reading_that_changes_is_listed_with_its_line(cli, command, out):
    Path("in.csv").write_text("time,a,b\n1,1,5\n2,2,-9\n2,7,\n3,3,6\n3,3,\n9000,4,4\n4,x,8\n")
    done = cli(
        command, "in.csv", "-o", out, "--missing", "b=-9", "--step", "1", "--audit", "audit.csv"
    )
    listed = pd.read_csv("audit.csv").dropna(subset="series").iloc[:, :4].to_numpy().tolist()
    assert sorted(listed) == [
        [3, "a", 2, "repeated"],
        [3, "b", -9, "sentinel"],
        [5, "a", 3, "copied"],
        [7, "a", 4, "bad"],
        [7, "b", 4, "bad"],
    ]
    assert "line 3: a is 2.0, but line 4 gives 7.0 for the same step" in done.err
    assert "11 readings came in: 6 unchanged" in done.err


@each_output
def test_merged_and_replaced_readings_are_named(cli, out):
    Path("in.csv").write_text("time,a\n0,1\n1,2\n2,3\n")
    said = cli("run", "in.csv", "-o", out, "--step", "2", "--aggregate", "sum").err
    assert "1 unchanged; 2 merged by --aggregate (lines 2, 3)" in said
    pd.Series(related(99, 1)[:, 0] + 500 * (np.arange(99) == 50), name="a").to_csv("in.csv")
    assert (
        "1 replaced as suspect (line 52)"
        in cli("backfill", "in.csv", "-o", out, "--replace-suspects").err
    )


@each_output
def test_a_reading_that_is_altered_fails_the_command(cli, monkeypatch, out):
    def spoiled(real, spoil):
        return lambda *arguments: spoil(real(*arguments))

    run, record = streamfill._core.batch.run, streamfill._engine.stream.live_record
    monkeypatch.setattr("streamfill._core.batch.run", spoiled(run, lambda r: (r[0].round(), r[1])))
    monkeypatch.setattr(
        "streamfill._engine.stream.live_record", spoiled(record, lambda r: r | {"values": {}})
    )
    plant(50).to_csv("in.csv")
    done = cli("run", "in.csv", "-o", out)
    assert (done.status, Path(out).exists()) == (1, False)
    assert "the audit is off" in done.err


@each_command
def test_a_new_series_of_a_long_file_is_never_late(cli, command):
    ticks = [
        {"time": 10 * t + k, "series": n, "value": t}
        for t in range(9)
        for k, n in enumerate("ab")
        if t > 4 or not k
    ]
    Path("in.jsonl").write_text("\n".join(map(json.dumps, ticks)))
    assert "13 readings came in: 13 unchanged." in cli(command, "in.jsonl", "--step", "10").err


@pytest.mark.parametrize("out", ["out.csv", "out.tsv", "out.parquet"])
def test_streams_with_series_of_their_own_share_a_table(cli, out):
    ticks = [
        {"stream": s, "time": t, "values": {f"{s}{k}": t + k for k in range(3) if (t + k) % 4}}
        for t in range(9)
        for s in "abc"
    ]
    Path("in.jsonl").write_text("\n".join(map(json.dumps, ticks)))
    records = cli("run", "in.jsonl").records
    assert cli("run", "in.jsonl", "-o", out, "--marks", "--intervals").status == 0
    separator = "\t" if out.endswith("tsv") else ","
    table = pd.read_parquet(out) if "parquet" in out else pd.read_csv(out, sep=separator)
    for record, row in zip(records, table.to_dict("records"), strict=True):
        wanted = {"stream": record["stream"], "time": record["time"], **record["values"]}
        wanted |= {
            f"{s}{k}_filled": int(f"{s}{k}" in record["filled"]) for s in "abc" for k in range(3)
        }
        for name, band in record["filled"].items():
            wanted |= {f"{name}_lower": band["lower"], f"{name}_upper": band["upper"]}
        assert {name: own for name, own in row.items() if own == own} == pytest.approx(wanted)
