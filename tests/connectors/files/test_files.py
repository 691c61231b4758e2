"""Files as people save them."""

import bz2
import gzip
import io
import lzma
import random
import re
from datetime import datetime, timedelta

import pandas as pd
import pytest

from tests.support import shared

TIMES = [datetime(2026, 1, 30, 18) + timedelta(hours=6 * n) for n in range(12)]
ROWS = [(time, 1200.5 + n, None if n % 4 == 2 else -0.25 * n) for n, time in enumerate(TIMES)]


def table(time="%Y-%m-%dT%H:%M:%S", number=str, missing="", separator=",", head="time|débit|b"):
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    lines = [f"{spell(t)}|{number(a)}|{missing if b is None else number(b)}" for t, a, b in ROWS]
    return "\n".join([head, *lines, ""]).replace("|", separator)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
HEAD, *BODY = CLEAN.splitlines(keepends=True)

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "latin-1": CLEAN.encode("latin-1"),
    "a stray byte": ("# café, crème, île\n" * 2 + CLEAN).encode().replace(b",", b"\xa0,", 1),
    "midnight left out": CLEAN.replace("T00:00:00", ""),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": table(separator="\t"),
    "spaces": table(separator="  ", missing="NA"),
    "padded": table(separator=" , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "separator line": "sep=;\n" + table(separator=";"),
    "decimal commas": table(number=german, separator=";"),
    "thousands commas": table(number=lambda value: f'"{value:,}"'),
    "thousands spaces": table(number=lambda v: german(v).replace(".", "\u00a0"), separator="\t"),
    "exponents": table(number="{:e}".format),
    "n/a": table(missing="N/A"),
    "spreadsheet error": table(missing="#DIV/0!"),
    "day first": table("%d/%m/%Y %H:%M"),
    "month first": table("%m/%d/%y %I:%M %p"),
    "dots": table("%d.%m.%Y %H.%M.%S"),
    "month names": table('"%b %d, %Y %H:%M"'),
    "compact": table("%Y%m%d%H%M"),
    "serial": table(lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1)),
    "date and time": table("%d/%m/%Y|%H:%M", head="Date|Time|débit|b"),
    "parts": table("%Y|%m|%d|%H", head="year|month|day|hour|débit|b"),
    "time last": re.sub(r"(?m)^([^,]*),(.*)$", r"\2,\1", CLEAN.strip()),
    "newest first": HEAD + "".join(reversed(BODY)),
    "title": "Plant 4\nExported,2026-02-03\n\n" + CLEAN,
    "group names": ",Water,Water\n" + CLEAN,
    "units": HEAD + "[UTC],[l/s],[K]\n" + "".join(BODY),
    "comments": "# by hand\n" + HEAD + BODY[0] + "# checked\n\n,,\n" + "".join(BODY[1:]),
    "footer": CLEAN + "Total,14472,-12\n\nSource: the plant\n",
    "two files joined": HEAD + "".join(BODY[:5]) + HEAD + "".join(BODY[5:]),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "text column": re.sub(r"\n(?=2)", '\n"one\ntwo",', "remark," + CLEAN),
}


@pytest.mark.parametrize("name", SAME)
def test_reads_like_the_clean_file(read, name):
    expected, done = read(CLEAN).records, read(SAME[name])
    assert done.status == 0, done.err
    assert len(expected) == 12
    assert done.records == expected


@pytest.mark.parametrize("kind", ["parquet", "excel"])
def test_binary_tables_read_like_the_clean_file(read, kind):
    file = io.BytesIO()
    getattr(pd.DataFrame(ROWS, columns=["time", "débit", "b"]), f"to_{kind}")(file, index=False)
    assert read(file.getvalue()).records == read(CLEAN).records
    assert "not a readable" in read(file.getvalue()[:-40]).err


def test_other_scripts_are_detected(read):
    text = table(head="время|температура воздуха|давление в трубе")
    assert list(read(text.encode("cp1251")).records[0]["values"])[1] == "давление в трубе"


@pytest.mark.parametrize(
    ("content", "flag", "settled", "expected"),
    [
        ("d,a\n01/02/2026,1\n01/03/2026,2\n", "--day-first", "--month-first", ("2026-01-02", 1)),
        ("time;a\n1;1,234\n2;2,345\n", "--decimal", "--decimal ,", (1, 1.234)),
        ("time,name,a,b\n1,x,7,2\n1,y,3,4\n", "--series-field", "--stream-field name", (1, 7)),
        ("time,id,value\n1,a,4\n77,a,5\n90,a,6\n413,a,7\n666,a,8\n", "--step", "--step 1", (1, 4)),
    ],
)
def test_an_ambiguous_file_stops_and_names_the_flag(read, content, flag, settled, expected):
    done = read(content)
    assert (done.status, done.out) == (1, "")
    assert flag in done.err
    first = read(content, *settled.split()).records[0]
    assert (first["time"], first["values"]["a"]) == expected


def test_a_zone_tells_the_repeated_hour_apart(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = "".join(f"2026-10-25 {clock},{n}\n" for n, clock in enumerate(clocks))
    records = read("time,a\n" + rows, "--timezone", "Europe/Berlin").records
    assert [record["values"]["a"] for record in records] == list(range(6))
    assert records[3]["time"] == "2026-10-25T02:00:00+01:00"


@pytest.mark.parametrize(
    ("content", "names", "steps"),
    [
        ("a,b\n1,2\n,\n3,4\n", ["a", "b"], 3),
        ("a\n1\n\n3\n", ["a"], 3),
        ("1.5,2\n3,4\n", ["column1", "column2"], 2),
        (",0,1\n0,5,6\n2,5,6\n3,5,6\n", ["0", "1"], 4),
        ("time,7001,7002\n0,5,6\n1,5,6\n", ["7001", "7002"], 2),
        ("response time,a,a\n31,1,2\n12,1,2\n45,1,2\n", ["response time", "a", "a.3"], 3),
        ("time,a\n46023,1\n46024,1\n46027,1\n46028,1\n46030,1\n", ["a"], 6),
        ("time;name;value\n2026-01-01 00:00;x;1,5\n2026-01-01 01:00;x;2,5\n", ["x"], 2),
        ("month,a\n2025-11,1\n2026-01,2\n2026-02,2\n", ["a"], 4),
        ("year,quarter,a\n2025,4,1\n2026,1,2\n2026,3,2\n", ["a"], 4),
        ("Year,Week,a\n2026,52,1\n2027,1,2\n2027,2,2\n", ["a"], 4),
        ("Datum;a\n28. Februar 2026;1\n2. März 2026;2\n3 de marzo de 2026;2\n", ["a"], 4),
        ("# year month a\n2025 12 1.5\n2026 2 2.5\n2026 3 2.5\n", ["a"], 4),
        ("year,Q\n2023,4\n2024,17\n2026,3\n", ["Q"], 4),
        ("when,a\n2025-Nov,\u20131\n2026-Jan,2\n2026-Feb,2\n", ["a"], 4),
        ("quarter,a\n2025Q4,1\n2026Q1,2\n2026Q3,2\n", ["a"], 4),
    ],
)
def test_plain_tables(read, content, names, steps):
    records = read(content).records
    assert (list(records[-1]["values"]), len(records)) == (names, steps)


def test_a_formula_as_a_name_stays_text_and_reads_back(cli, read, tmp_path):
    read("time,=1+1\n1,-2\n2,3\n")
    out = cli("run", "in.csv").out
    assert out == "time,'=1+1\n1,-2\n2,3\n"
    assert read(out).records[0]["values"] == {"=1+1": -2}


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl"])
def test_fuzzed_files_never_crash(read, name):
    chance, statuses = random.Random(0), set()
    ticks = "".join(f'{{"time":"{t.isoformat()}","values":{{"a":{a}}}}}\n' for t, a, _ in ROWS)
    seeds = [s if isinstance(s, bytes) else s.encode() for s in SAME.values()]
    pieces = [
        b"",
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"\xff",
        b"9" * 30,
        b"-",
        b"e400",
        b"{",
        b"[",
        b"/",
    ]
    for _ in range(300):
        data = bytearray(chance.choice(seeds) if name == "in.csv" else ticks.encode())
        for _ in range(chance.randint(1, 8)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 5, 200])] = chance.choice(pieces)
        statuses.add(read(bytes(data), "--max-gap", "3", name=name).status)
    assert statuses == {0, 1, 3}


def test_a_value_within_the_given_bounds_is_not_called_a_sentinel(read):
    rows = "".join(f"{t},{-200 if t % 20 == 7 else 10 + t * 7 % 61 / 10}\n" for t in range(100))
    assert "pass --missing -200" in read("time,a\n" + rows).err
    assert "--missing" not in read("time,a\n" + rows, "--bounds", "a=-300:").err


def test_the_original_air_quality_export(cli):
    path = shared("messy/air_quality_original.csv")
    assert "pass --missing -200" in cli("run", path, "--model", "miw", "-o", "out.csv").err
    records = cli("run", path, "--missing", "-200", "--model", "miw", "--format", "jsonl").records
    seen = {
        r["time"]: {n: v for n, v in r["values"].items() if n not in r["filled"]} for r in records
    }
    clean = pd.read_csv(shared("air_quality.csv"), index_col=0)
    assert pd.DataFrame(seen).T.loc[clean.index, clean.columns].equals(clean)


@pytest.mark.parametrize(
    ("name", "flags", "steps", "first", "series", "value"),
    [
        ("fed_exchange_rates", "", 7513, "1971-01-04", "RXI_N.B.JA", 357.73),
        ("campbell_logger", "", 195, "2016-01-09T15:30:00Z", "Spd80mN", 8.37),
        ("montreal_bikes", "", 310, "2012-01-01", "Côte-Sainte-Catherine", 0),
        ("solar_thermal", "", 1440, "2018-01-15T00:00:00", "Temperatur Sensor 1 [ °C]", 23.1),
        ("long_traffic", "--step 5m", 1935, "2015-09-11T00:00:00", "speed_6005", 64),
        (
            "long_trades",
            "--step 1s --series-field SYMBOL --value-field SIZE --aggregate sum",
            2779,
            "2014-09-17T09:30:00",
            "ETF",
            1044,
        ),
    ],
)
def test_real_exports(cli, name, flags, steps, first, series, value):
    done = cli("run", shared(f"messy/{name}.csv"), "--format", "jsonl", *flags.split())
    records = done.records
    assert (done.status, len(records), records[0]["time"]) == (0, steps, first)
    assert records[0]["values"][series] == value
    assert "late" not in done.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "old .xls workbook"),
        (bz2.compress(CLEAN.encode()), "bzip2"),
        (lzma.compress(CLEAN.encode()), "xz"),
        ('<?xml version="1.0"?>\n<feed>\n<value>1</value>\n</feed>', "XML"),
    ],
    ids=range(4),
)
def test_another_kind_of_file_is_named(read, content, cause):
    done = read(content)
    assert (done.status, cause in done.err) == (1, True)
