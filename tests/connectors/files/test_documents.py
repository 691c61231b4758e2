"""JSON that is one document, as web services answer."""

import gzip
import json
import random

import pandas as pd
import pytest
from streamfill.connectors.files.read import json_documents

from tests.connectors.files.test_exports import ANSWER, DOCUMENTS, LEVELS, TIMES, zipped

FRAME = pd.DataFrame({"a": LEVELS, "b": LEVELS[::-1]}, TIMES.rename("time"))
ISO = [time.isoformat() for time in TIMES]
EPOCHS = [1000 * int(time.timestamp()) for time in TIMES]


def pairs(name, times=EPOCHS):
    return [list(pair) for pair in zip(times, FRAME[name], strict=True)]


def records(name):
    return [{"date": time, "value": value} for time, value in pairs(name, ISO)]


def ticks():
    return [{"time": t, "values": v} for t, v in zip(ISO, FRAME.to_dict("records"), strict=True)]


TWO_SERIES = {
    **{
        f"pandas' {orient}": json.loads(FRAME.to_json(orient=orient, date_format="iso"))
        for orient in ("split", "index", "columns", "table")
    },
    "pandas' rows by number": json.loads(FRAME.reset_index().to_json(date_format="iso")),
    "named arrays": {
        "results": [
            {"columns": ["time", "a", "b"], "values": list(zip(ISO, FRAME.a, FRAME.b, strict=True))}
        ]
    },
    "a list for each key": {"a": pairs("a"), "b": pairs("b")},
    "a list of series": {"meters": [{"unit": "W", "type": n, "values": records(n)} for n in "ab"]},
    "value before time": [{"target": n, "points": [p[::-1] for p in pairs(n)]} for n in "ab"],
    "lists of records": [[own | {"entity_id": n} for own in records(n)] for n in "ab"],
    "columns further in": {
        "chart": [{"timestamp": EPOCHS, "quote": [{"a": LEVELS, "b": LEVELS[::-1]}], "v": "x"}]
    },
    "named columns beside the times": {
        "time": ISO,
        "kinds": [{"name": name, "data": list(FRAME[name])} for name in "ab"],
    },
    "days with their hours": [
        {
            "date": str(day),
            "top": own.a.max(),
            "hours": json.loads(own.reset_index().to_json(orient="records", date_format="iso")),
        }
        for day, own in FRAME.groupby(FRAME.index.date)
    ],
    "a page and its records": [
        {"page": 1},
        json.loads(FRAME.reset_index().to_json(orient="records", date_format="iso")),
    ],
    "records with a short list": {
        "list": [
            {"dt": t, "sky": [{"is": "clear"}] * (1 + t % 7 // 6), **v}
            for t, v in zip(EPOCHS, FRAME.to_dict("records"), strict=True)
        ]
    },
    "ticks further in": {"count": 58, "ticks": ticks()},
    "records with text": [
        {"site": "Mill", "read_at": t, **v}
        for t, v in zip(ISO, FRAME.to_dict("records"), strict=True)
    ],
}


def readings(done):
    assert done.status == 0, done.err
    assert len(done.records) == 60
    return [record["values"] for record in done.records if not record["filled"]]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("case", TWO_SERIES)
def test_a_document_gives_its_series(read, case, indent):
    done = read(json.dumps(TWO_SERIES[case], indent=indent, sort_keys=bool(indent)), name="in")
    assert readings(done) == FRAME.to_dict("records")


def test_indented_ticks_may_follow_each_other(read):
    done = read("\n".join(json.dumps(tick, indent=1) for tick in ticks()))
    assert readings(done) == FRAME.to_dict("records")
    assert read(json.dumps(ticks()[0], indent=1)).records[0]["values"] == ticks()[0]["values"]


def test_the_keys_of_a_prometheus_response_may_come_in_any_order(read):
    answer = {"data": dict(reversed(ANSWER.items())), "status": "success"}
    assert readings(read(json.dumps(answer))) == [{"level{job=a}": level} for level in LEVELS]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_document_may_be_larger_than_a_line(read, indent):
    document = {"licence": "x" * 5 * 2**20, "hourly": {"time": ISO, "a": LEVELS}}
    assert len(readings(read(json.dumps(document, indent=indent), name="in.json"))) == 58


def test_of_several_tables_the_largest_is_read_and_the_flag_picks_another(read):
    text = json.dumps(
        {"daily": {"time": ISO[:3], "top": [1, 2, 3]}, "hourly": {"time": ISO, "a": LEVELS}}
    )
    assert "JSON at hourly (--sheet picks daily)" in read(text).err
    assert read(text, "--sheet", "daily").records[2]["values"] == {"top": 3}
    assert "no table at 'x', but at hourly, daily" in read(text, "--sheet", "x").err


def test_a_broken_first_line_is_still_a_bad_line_of_json_lines(read):
    lines = list(map(json.dumps, ticks()))
    done = read("\n".join([lines[0][:-9], *lines[1:]]))
    assert (done.status, len(done.records)) == (3, 59)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(DOCUMENTS["columns"], indent=1)[:-40], "its JSON is cut short at line"),
        ('{\n "a": [1, 2,]\n}', "its JSON is broken at line 2, column 13"),
        ('{\n "error": "quota", "reason": "later"\n}', "no list of readings; its keys are error"),
        ('{\n"a":' + "[" * 250 + "]" * 250 + "}", "the limit is 200 levels"),
        ('{\n"a":' + "[" * 10**6, "the limit is 200 levels"),
        ("{\n" + " " * 3 * 2**20, "the limit for one JSON document"),
    ],
    ids=range(6),
)
def test_a_refusal_names_its_cause(read, monkeypatch, text, cause):
    monkeypatch.setattr(json_documents, "LARGEST_DOCUMENT", 2 * 2**20)
    done = read(text)
    assert (done.status, cause in done.err) == (1, True), done.err


def test_ticks_take_a_time_format_and_name_the_flags_that_they_do_not(read):
    text = '{"time": "30|12|25", "a": 1}\n{"time": "31|12|25", "a": 2}'
    assert "--time-format" in read(text).err
    done = read(text, "--time-format", "%d|%m|%y", "--decimal", ",")
    assert done.records[1]["time"] == "2025-12-31"
    assert "--decimal does nothing for JSON ticks" in done.err


def test_a_comment_and_a_fence_may_stand_around_a_document(read):
    text = json.dumps(DOCUMENTS["columns"], indent=1)
    assert readings(read(f"// saved\n```json\n{text}\n```\n")) == readings(read(text))


def test_the_flag_may_name_a_document_in_an_archive(read):
    content = zipped(**{"a.json": json.dumps(DOCUMENTS["columns"]), "b.json": "[]"})
    assert len(readings(read(content, "--sheet", "a.json"))) == 58


def test_a_compressed_document_on_one_line(read):
    document = {"noise": random.Random(0).randbytes(2**18).hex(), "at": {"time": ISO, "a": LEVELS}}
    assert len(readings(read(gzip.compress(json.dumps(document).encode())))) == 58
