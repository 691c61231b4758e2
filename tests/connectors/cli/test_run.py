import json
from pathlib import Path

import pandas as pd
import pytest

from tests.support import related, shared, with_holes

WIDE = """\
time,a,note,b
2026-01-01 00:00:00,1,fine,10.50
2026-01-01 01:00:00,2,,
2026-01-01 03:00:00,,"late, again",13
2026-01-01 04:00:00,5,=1+1,14
"""


def hourly(rows):
    index = pd.date_range("2026-01-01", periods=rows, freq="h", name="time")
    return pd.DataFrame(with_holes(related(rows)), index, list("abc"))


def test_the_output_is_the_input_with_its_gaps_filled(cli):
    Path("in.csv").write_text(WIDE)
    done = cli("run", "in.csv", "-o", "out.csv")
    assert done.status == 0
    assert "time in 'time'; step 1h; 2 series (a, b); passed through: note" in done.err
    lines = Path("out.csv").read_text().splitlines()
    assert lines[:2] == WIDE.splitlines()[:2]
    assert lines[3].startswith("2026-01-01 02:00:00,")
    assert lines[4].endswith(',"late, again",13')
    assert lines[5] == "2026-01-01 04:00:00,5,'=1+1,14"
    assert pd.read_csv("out.csv")[["a", "b"]].notna().all().all()


def test_a_record_has_the_documented_shape(read):
    record = read(WIDE).records[1]
    keys = ["stream", "time", "values", "filled", "forecast_time", "forecast", "score"]
    assert list(record) == keys
    assert (record["time"], record["forecast_time"]) == (
        "2026-01-01T01:00:00",
        "2026-01-01T02:00:00",
    )
    assert list(record["filled"]["b"]) == ["std", "lower", "upper"]
    assert list(record["forecast"]["a"]) == ["mean", "std", "lower", "upper"]


def test_equal_ticks_give_equal_records_in_any_form(read):
    frame = hourly(60).dropna(how="all")
    long = frame.stack().dropna().rename_axis(["time", "series"]).rename("value").reset_index()
    ticks = [
        {"time": t.isoformat(), "values": row.dropna().to_dict()} for t, row in frame.iterrows()
    ]
    forms = {
        "long.csv": long.to_csv(index=False),
        "by_series.csv": long.sort_values("series", kind="stable").to_csv(index=False),
        "ticks.jsonl": "\n".join(map(json.dumps, ticks)),
        "flat.jsonl": "\n".join(json.dumps({"time": t["time"]} | t["values"]) for t in ticks),
        "long.jsonl": "\n".join(
            json.dumps({"time": t["time"], "series": name, "value": value})
            for t in ticks
            for name, value in t["values"].items()
        ),
    }
    expected = read(frame.to_csv()).records
    assert len(expected) == 60
    for name, content in forms.items():
        assert read(content, name=name).records == expected, name


def test_long_and_json_inputs_give_tables(cli):
    Path("long.csv").write_text("time,series,value\n1,a,1\n1,b,5\n2,a,2\n3,a,3\n3,b,5\n")
    assert cli("run", "long.csv").out.splitlines()[3:5] == ["2,a,2.0", "2,b,5.0"]
    Path("in.jsonl").write_text('{"values":{"a":1}}\n{"stream":"s","values":{"b":2}}\n')
    cli("run", "in.jsonl", "-o", "out.csv")
    assert Path("out.csv").read_text() == "stream,time,a,b\ndefault,0,1.0,\ns,0,,2.0\n"


def test_field_names_can_be_mapped(read):
    line = '{"meta": {"site": "n", "at": 5}, "data": {"a": 1, "b": -999, "load": 2}}'
    flags = "--stream-field meta.site --time-field meta.at --values-field data --feature load"
    [record] = read(line, *flags.split(), "--missing", "-999", name="in.jsonl").records
    assert (record["stream"], record["time"], record["values"]) == ("n", 5, {"a": 1})


def test_a_feature_column_is_used_and_not_filled(read):
    rows = [f"{t},{t * t % 7},{'' if t == 99 else 3 * (t * t % 7)}" for t in range(100)]
    last = read("\n".join(["time,load,a", *rows]), "--feature", "load").records[-1]
    assert last["values"] == pytest.approx({"a": 3 * (99 * 99 % 7)}, abs=0.1)


def test_bad_lines_are_reported_and_the_rest_goes_on(read):
    done = read('time,a,b\n1,1,1\n2,x,2\nsoon,3,3\n4,4\n5,5,5,5\n6,"6,6\n7,inf,7\n8,8,8\n')
    assert done.status == 3
    for line, cause in [
        (3, "a is 'x'"),
        (4, "'soon'"),
        (5, "2 cells"),
        (6, "4 cells"),
        (7, "a quote"),
    ]:
        assert f"in.csv, line {line}: {cause}" in done.err
    assert "6 bad lines" in done.err
    assert [record["time"] for record in done.records] == list(range(1, 9))
    assert done.records[1]["values"]["b"] == 2
    done = read(
        '{"values":{"a":1}}\n{"val\n[1]\n{"values":{"a":[2]}}\n{"values":{"a":3}}', name="j"
    )
    assert (done.status, len(done.records)) == (3, 2)
    assert all(f"line {line}: " in done.err for line in (2, 3, 4))


def test_a_row_out_of_place_is_sorted_and_one_before_the_state_is_late(read):
    done = read("time,a\n1,1\n2,2\n100,3\n3,4\n", "--state", "s")
    assert (done.status, len(done.records), done.records[2]["values"]) == (0, 100, {"a": 4})
    done = read("time,a\n99,5\n101,6\n", "--state", "s")
    assert (done.status, len(done.records)) == (0, 1)
    assert "line 2: late" in done.err
    assert "1 unchanged; 1 late (line 2)" in done.err


def test_a_state_file_continues_where_it_stopped(read):
    frame = hourly(90)
    chunks = [frame[:40], frame[40:41], frame[41:43], frame[45:]]
    whole = read(pd.concat(chunks).to_csv(), "--period", "1d").records
    parts = [read(chunk.to_csv(), "--state", "s", "--period", "1d").records for chunk in chunks]
    assert [record for part in parts for record in part] == whole
    assert read(chunks[-1].to_csv(), "--state", "s").records == []


def test_a_state_that_does_not_fit_is_kept_and_named(read):
    read(WIDE, "--state", "s", "--model", "miw")
    saved = Path("s").read_bytes()
    done = read(WIDE, "--state", "s", "--model", "pspp")
    assert (done.status, Path("s").read_bytes()) == (1, saved)
    assert "saved with model miw, not pspp" in done.err
    Path("s").write_bytes(saved[:-9])
    assert "s: the saved state is damaged" in read(WIDE, "--state", "s").err


def test_a_failure_leaves_the_earlier_output(cli):
    Path("out.csv").write_text("earlier")
    Path("in.jsonl").write_text("{broken\n")
    assert cli("run", "in.jsonl", "-o", "out.csv").status == 1
    assert "absent.csv: No such file" in cli("run", "absent.csv", "-o", "out.csv").err
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["in.jsonl", "out.csv"]


def test_flags_beat_the_environment_which_beats_the_file(read, monkeypatch):
    Path("c.toml").write_text('step = "4h"\nmax-gap = 5\n')
    assert "step 4h" in read(WIDE, "--config", "c.toml").err
    monkeypatch.setenv("STREAMFILL_STEP", "2h")
    assert "step 2h" in read(WIDE, "--config", "c.toml").err
    assert "step 30m" in read(WIDE, "--config", "c.toml", "--step", "30m").err
    assert "each row is one step" in read(WIDE, "--step", "none").err
    Path("c.toml").write_text("peroid = 24\n")
    assert (
        "'peroid' is not a setting; did you mean 'period'?" in read(WIDE, "--config", "c.toml").err
    )
    assert "model: Input should be" in read(WIDE, "--model", "best").err


def test_the_demo_beats_the_last_value(cli):
    done = cli("demo")
    share = int(done.out.split("Fills have ")[1].split("%")[0])
    assert (done.status, share < 40) == (0, True)


@pytest.mark.parametrize("name", ["world_indices", "beijing_pm25", "air_quality"])
def test_real_tables_are_filled_and_otherwise_unchanged(cli, name):
    assert cli("run", shared(f"{name}.csv"), "-o", "out.csv").status == 0
    before, after = pd.read_csv(shared(f"{name}.csv"), dtype=str), pd.read_csv("out.csv", dtype=str)
    assert after.where(before.notna()).equals(before)
    assert after.notna().equals(before.ffill().notna())
