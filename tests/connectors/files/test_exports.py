"""What services, loggers and dashboards export."""

import io
import json
import os
import random
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

TIMES = pd.date_range("2025-12-30 21:00", periods=60, freq="h").delete([7, 8])
LEVELS = np.round(50.25 + np.sin(np.arange(len(TIMES))), 2).tolist()


def lines(head, form, times=TIMES):
    """A line for each time, from a format of strftime. {v} is the level, and {n} the row."""
    rows = (
        t.strftime(form).format(
            v=v, n=n, s=int(t.timestamp()), h=t.hour + 1, end=t + pd.Timedelta("1h")
        )
        for n, (t, v) in enumerate(zip(times, LEVELS, strict=True))
    )
    return "\n".join([head, *rows, ""]).lstrip("\n")


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


PLAIN = lines("time,level", "%FT%T,{v}")
POINTS = [[int(t.timestamp()), str(v)] for t, v in zip(TIMES, LEVELS, strict=True)]
ANSWER = {
    "resultType": "matrix",
    "result": [{"metric": {"__name__": "level", "job": "a"}, "values": POINTS}],
}

DOCUMENTS = {
    "columns": {"place": [1.5, 2], "hourly": {"time": list(map(str, TIMES)), "level": LEVELS}},
    "arrays": [["time", "level"], *POINTS],
    "records": {"data": {"unit": "m", "rows": [{"date": t, "level": v} for t, v in POINTS]}},
    "keys": {"level": dict(zip(map(str, TIMES), LEVELS, strict=True))},
}
DAY_ROWS = (
    pd.DataFrame({"day": TIMES.date, "hour": TIMES.strftime("%H:%M"), "level": LEVELS})
    .pivot(index="day", columns="hour", values="level")
    .to_csv()
)
TURNS = "time,what,level\n" + "".join(f"{7 * n},{'ab'[n % 2]},{n % 2}.{n}\n" for n in range(40))

EXPORTS = {
    "compact hours": (
        lines("STATIONS_ID;MESS_DATUM;QN_9;level;eor", "44;%Y%m%d%H;3;{v};eor"),
        "level",
    ),
    "start and end": (
        lines(
            "TIMESTAMP_START,TIMESTAMP_END,level,level_QC", "%Y%m%d%H%M,{end:%%Y%%m%%d%%H%%M},{v},0"
        ),
        "level",
    ),
    "buoy": (lines("#YY  MM DD hh mm level\n#yr  mo dy hr mn m", "%Y %m %d %H %M {v}"), "level"),
    "day of year": (lines("Year,DoY,Hour,RECORD,level", "%Y,%j,%H,{n},{v}"), "level"),
    "logger's clock": (lines("yr,jday,hhmm,level", "%y,%j,%H%M,{v}"), "level"),
    "hours from 1": (lines("Date,HE,level", "%m/%d/%Y,{h},{v}"), "level"),
    "compact day and hour": (lines("YYYYMMDD,HH,level", "%Y%m%d,{h},{v}"), "level"),
    "year first": (lines("when,level", "%y/%m/%d %H:%M,{v}"), "level"),
    "interval": (lines("MTU,level", "%d.%m.%Y %H:%M - {end:%%d.%%m.%%Y %%H:%%M},{v}"), "level"),
    "ISO interval": (lines("span,level", "%FT%TZ/PT1H,{v}"), "level"),
    "no header": (lines("", "{s},{v}"), "column2"),
    "units": (lines("Time;level", "%F %T;{v} m³/h").replace(".", ","), "level"),
    "home": (lines("entity_id,state,last_changed", "sensor.tank,{v},%FT%T.000Z"), "sensor.tank"),
    "Influx CSV": (
        lines(
            "#group,a\n,result,table,_time,_value,_field,_measurement,at",
            ",,0,%FT%TZ,{v},level,tank,x",
        ),
        "tank.level{at=x}",
    ),
    "line protocol": (lines("", r"tank,at=x\ y level={v} {s}000000000"), "tank.level{at=x y}"),
    "Prometheus": (json.dumps({"status": "success", "data": ANSWER}), "level{job=a}"),
    "array": (json.dumps([{"ts": t, "level": v} for t, v in POINTS], indent=1), "level"),
    "compact in JSON": (lines("", '{{"time": %Y%m%d%H, "values": {{"level": "{v}"}}}}'), "level"),
    "zip": (zipped(**{"README.txt": "hello", "data/tank.csv": PLAIN}), "level"),
    **{f"JSON {name}": (json.dumps(own, indent=1), "level") for name, own in DOCUMENTS.items()},
    "metadata": (
        lines("Meter,From,Unit\nQ7,2025-12-30,m\n\nWhen,level\n20d,9s", "%F %T,{v}"),
        "level",
    ),
    "clock by its zone": (
        lines("Jahr,Monat,Tag,EAN,level", "%Y,%m,%d,%H00,{v}").replace("EAN", "MEZ"),
        "level",
    ),
    "identifier": (lines("time,EAN,level", "%d %m %Y %H:%M,871234567890123456,{v}"), "level"),
    "times as columns": (
        f"site,code,{','.join(map(str, TIMES))}\ntank,T,{','.join(map(str, LEVELS))}\n",
        "tank",
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_one_series(read, export):
    content, name = EXPORTS[export]
    done = read(content, name="in")
    assert done.status == 0, done.err
    records = done.records
    assert [list(record["values"]) for record in records] == [[name]] * 60
    assert [record["values"][name] for record in records if not record["filled"]] == LEVELS
    first = records[0]["time"]
    first = (
        pd.Timestamp(first)
        if isinstance(first, str)
        else pd.Timestamp(int(str(first)[:10]), unit="s")
    )
    assert first.tz_localize(None) == TIMES[0]


@pytest.mark.parametrize("export", list(EXPORTS)[:13])
def test_its_output_reads_back_with_no_gaps(cli, read, export):
    read(EXPORTS[export][0])
    for flags in [], ["--keep-dialect"]:
        assert cli("run", "in.csv", "-o", "out.csv", *flags).status == 0
        again = cli("run", "out.csv", "--format", "jsonl")
        assert [record["filled"] for record in again.records] == [{}] * 60, again.err


def test_fuzzed_exports_end_in_a_result_or_a_message(cli):
    chance, statuses = random.Random(1), set()
    seeds = [c if isinstance(c, bytes) else c.encode() for c, _ in EXPORTS.values()]
    seeds += [DAY_ROWS.encode(), TURNS.encode(), json.dumps({"a": POINTS, "b": POINTS}).encode()]
    pieces = [b"", *(bytes([b]) for b in b'",;\n\0\xff-{[/ =\\#:'), b"9" * 30, b"e400", b"\n\n"]
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 800))):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(min(len(data), chance.choice([80, 10**6])) + 1)
            data[at : at + chance.choice([0, 1, 1, 5, 200, 5000])] = chance.choice(pieces)
        Path("in").write_bytes(data)
        flags = chance.choice(
            ["", "--marks", "--keep-dialect -o o.csv", "--format jsonl", "-o o.parquet"]
        )
        done = cli("run", "in", "--model", "miw", "--max-gap", "3", *flags.split())
        assert "audit is off" not in done.err
        statuses.add(done.status)
    assert statuses == {0, 1, 3}


def test_years_as_columns_and_two_header_rows(read):
    years = ",".join(map(str, range(2001, 2008)))
    records = read(f"Land,Item,{years}\nA,x,1,2,,4,5,6,7\nA,y,2,3,4,5,6,7,8\n").records
    assert (records[2]["time"], list(records[2]["values"]), list(records[2]["filled"])) == (
        2003,
        ["A / x", "A / y"],
        ["A / x"],
    )
    done = read(",hall,,shed,\ntime,t,rh,t,rh\n2026-01-01,1,2,3,4\n2026-01-02,1,2,3,4\n")
    assert list(done.records[0]["values"]) == ["hall t", "hall rh", "shed t", "shed rh"]


def test_a_station_and_a_quantity_make_streams_and_series(read):
    rows = [f"{t},{s},{q},{t}" for s in "NS" for q in ("no2", "o3") for t in range(9)]
    records = read("\n".join(["time,site,parameter,value", *rows])).records
    assert {(r["stream"], *r["values"]) for r in records} == {(s, "no2", "o3") for s in "NS"}


def test_a_value_in_another_unit_is_not_mixed_in(read):
    done = read("time,p\n1,900 W\n2,950 W\n3,1.2 kW\n")
    assert (done.status, list(done.records[2]["filled"])) == (3, ["p"])
    assert "line 4: p is '1.2 kW', and its other values are in W" in done.err


@pytest.mark.parametrize("way", [1, -1])
def test_the_repeated_hour_is_told_apart_for_each_series_in_either_order(read, way):
    times = pd.date_range("2026-10-25", periods=12, freq="30min", tz="Europe/Berlin")
    rows = [f"{t:%F %R},{name},{n}" for name in "ab" for n, t in enumerate(times)][::way]
    records = read("\n".join(["time,name,value", *rows]), "--timezone", "Europe/Berlin").records
    assert [(r["time"], r["values"]["a"], r["values"]["b"]) for r in records] == [
        (t.isoformat(), n, n) for n, t in enumerate(times)
    ]


def test_an_archive_of_two_tables_asks_which(read):
    content = zipped(**{"a.csv": PLAIN, "b.csv": "x\n1\n"})
    assert "--sheet name one; it has a.csv, b.csv" in read(content).err
    assert len(read(content, "--sheet", "b.csv").records) == 1


def test_ignore_and_missing_go_by_name_in_json_too(read):
    tick = '{"time": 1, "a": 9, "b": 9, "firmware": "v2"}'
    done = read(
        tick, "--ignore", "firmware", "--missing", "a=9", "--missing", "c=1", name="in.jsonl"
    )
    assert done.records[0]["values"] == {"b": 9}
    assert "--missing names 'c'" in done.err


@pytest.mark.parametrize("form", ["%F %R", "%FT%T.000Z", "%F %T+05:30"])
def test_new_rows_spell_their_time_as_the_others_do(cli, form):
    Path("in.csv").write_text(lines("time,level", form + ",{v}"))
    times = [line.split(",")[0] for line in cli("run", "in.csv").out.splitlines()[1:]]
    assert times == pd.date_range(TIMES[0], TIMES[-1], freq="h").strftime(form).tolist()


def test_a_kept_dialect_has_its_quotes_units_and_line_ends(cli):
    text = (
        lines('"Zeit";"Höhe";"n"', '"%d/%m/%y %-H:%M";{v} m;"ok"')
        .replace(".", ",")
        .replace("\n", "\r\n")
    )
    Path("in.csv").write_bytes(text.encode("utf-16"))
    cli("run", "in.csv", "-o", "out.csv", "--keep-dialect")
    out = Path("out.csv").read_bytes().decode("utf-16").splitlines(keepends=True)
    assert "".join(out[:8] + out[10:]) == text
    assert out[8].startswith('"31/12/25 4:00";') and out[8].endswith(' m;""\r\n')


def test_text_stays_text_and_numbers_keep_their_digits_in_a_workbook(cli):
    Path("in.csv").write_text("time,=a,note\n1,0.12345678901234568,=1+1\n3,2,007\x01\n4,2,x\n")
    cli("run", "in.csv", "-o", "out.xlsx", "--intervals")
    head, first, gap, last, _ = openpyxl.load_workbook("out.xlsx").active.iter_rows()
    assert [cell.value for cell in head] == ["time", "=a", "=a_lower", "=a_upper", "note"]
    assert {head[1].data_type, first[4].data_type, last[4].data_type} == {"s"}
    assert (first[1].value, first[2].value, gap[0].value) == (0.12345678901234568, None, 2)


@pytest.mark.parametrize("flag", ["-o", "--report", "--audit"])
def test_the_input_is_not_overwritten_even_through_a_link(cli, flag):
    Path("in.csv").write_text(PLAIN)
    Path("link.csv").symlink_to("in.csv")
    assert "is the input" in cli("backfill", "in.csv", flag, "link.csv").err
    assert Path("in.csv").read_text() == PLAIN


def test_several_columns_name_a_stream(cli):
    rows = [f"{t},{site},{unit},{t}" for t in (0, 1, 3) for site, unit in ("ax", "ay", "bx")]
    Path("in.csv").write_text("\n".join(["time,site,unit,v", *rows]))
    words = "run", "in.csv", "--step", "1", "--stream-field", "site", "--stream-field", "unit"
    streams = {json.loads(line)["stream"] for line in cli(*words, "--format", "jsonl").out.split()}
    assert streams == {"a/x", "a/y", "b/x"}
    assert any(line.startswith("2,a,y,") for line in cli(*words).out.split())
