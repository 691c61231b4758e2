"""Cells that are numbers, gaps or labels, although they don't look it."""

import io
import uuid

import pyarrow as pa
import pyarrow.parquet
import pytest


@pytest.mark.parametrize(
    "cell", ["(1234.5)", "1234.5-", '"($1,234.50)"', '"$(1,234.50)"', "-$1234.5", '"1.234,50-"']
)
def test_a_negative_as_accountants_write_it(read, cell):
    done = read(f"time,a\n1,{cell}\n2,{cell}\n")
    assert (done.status, done.records[1]["values"]) == (0, {"a": -1234.5})


@pytest.mark.parametrize("cell", ["(-5)", "-5-", "5-6", "(5"])
def test_what_only_resembles_one_is_a_bad_cell(read, cell):
    assert read(f"time,a\n1,1\n2,2\n3,{cell}\n").status == 3


@pytest.mark.parametrize("word", ["No data", "NoData", "NO_VALUE", "not available", "k.A."])
def test_words_for_a_gap(read, word):
    done = read(f"time,a\n1,1\n2,{word}\n3,{word}\n")
    assert (done.status, list(done.records[2]["filled"])) == (0, ["a"])


def test_another_word_is_reported_with_the_flag(read):
    assert "'Calib', which is not a number (--missing" in read("time,a\n1,1\n2,2\n3,Calib\n").err


RAW = bytes(range(240, 256))


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (pa.array([RAW] * 2, pa.large_binary()), "0x" + RAW.hex()),
        (pa.array([RAW] * 2, pa.binary(16)), "0x" + RAW.hex()),
        (pa.array([RAW] * 2).dictionary_encode(), "0x" + RAW.hex()),
        (pa.array([RAW] * 2, pa.uuid()), str(uuid.UUID(bytes=RAW))),
        (pa.array([b"mill"] * 2), "mill"),
    ],
)
def test_a_binary_column_is_passed_through(cli, read, column, text):
    table = pa.table({"time": [1, 2], "a": [1.5, 2.5], "raw": column})
    pyarrow.parquet.write_table(table, file := io.BytesIO())
    assert read(file.getvalue()).status == 0
    assert cli("run", "in.csv").out.splitlines()[1] == f"1,1.5,{text}"


def test_a_point_s_fields_of_text_are_named_and_no_fault(read):
    points = [f'tank level={n},note="a, b=c",flow="{n}.5" {1_767_225_600 + n}' for n in range(3)]
    done = read("\n".join(points))
    assert (done.status, done.records[2]["values"]) == (0, {"tank.level": 2, "tank.flow": 2.5})
    assert "fields of text left out: note" in done.err


@pytest.mark.parametrize(
    "text",
    [
        "time,dev,t,h\n1,x,1,2\n2,x,-9,-9",
        '{"time":1,"dev":"x","t":1,"h":2}\n{"time":2,"dev":"x","t":-9,"h":-9}',
    ],
)
def test_a_code_may_be_that_of_one_field_of_all_devices(read, text):
    flags = "--series-field dev --value-field t --value-field h --missing t=-9"
    done = read(text, *flags.split())
    assert (list(done.records[1]["filled"]), done.records[1]["values"]["x.h"]) == (["x.t"], -9)
    assert "3 unchanged; 1 missing by --missing" in done.err and "Warning" not in done.err


def test_a_long_table_with_no_reading_gives_its_header(cli, read):
    read("time,name,value\n2026-01-01,a,\n2026-01-02,a,\n")
    assert cli("run", "in.csv")[:2] == (0, "time,name,value\n")
