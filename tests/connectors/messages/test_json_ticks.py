import collections
import json
import math
import random

import numpy as np
import pytest
from streamfill.connectors.messages.fields import Fields, Missing
from streamfill.connectors.messages.json_ticks import TickParser

from streamfill import Record, Settings
from streamfill._api.loading import FRONTS
from streamfill._engine.streams import Streams
from streamfill._engine.ticks import check

ODD = [
    None,
    True,
    0,
    -1,
    1.5,
    1e18,
    1e300,
    10**30,
    "",
    "x",
    "2026-01-01",
    "0001-01-01T00:00+14:00",
    [],
    {},
]


def test_fuzzed_messages_give_a_record_or_a_value_error():
    chance, outcomes = random.Random(0), set()
    parsers = (
        TickParser(Fields()),
        TickParser(Fields(feature=["a"], missing=["0"], time_field=["a.b"])),
    )
    engines = [
        Streams(Settings(step=step, max_gap=2), FRONTS) for step in (None, 1, "1s", "1b", "1mo")
    ]

    def anything(depth):
        if depth == 0 or chance.random() < 0.4:
            return chance.choice(ODD)
        keys = chance.sample(
            ["stream", "time", "values", "series", "value", "features", "a", "b"], 2
        )
        return {key: anything(depth - 1) for key in keys}

    for _ in range(6000):
        message = anything(3)
        if isinstance(message, dict) and chance.random() < 0.5:
            message = {"time": chance.choice(ODD), "values": {"a": chance.choice(ODD)}}
        try:
            tick = chance.choice(parsers).parse(
                json.dumps(message), "key", chance.choice([-1, 2**62, 5])
            )
            for record in chance.choice(engines).push(tick):
                json.dumps(Record(**record).model_dump(mode="json"), allow_nan=False)
                outcomes.add("record")
        except ValueError as error:
            assert "JSON compliant" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"record", "refused"}


@pytest.mark.parametrize("odd", [*ODD, math.nan, math.inf, "é", "x" * 1001])
def test_the_quick_check_agrees_with_the_full_one(odd):
    def outcome(tick):
        try:
            return repr(check(tick))
        except ValueError as error:
            return type(error)

    usual = {"stream": "s", "time": 1, "values": {"a": 1.5, "b": None}}
    changes = [{name: odd} for name in usual] + [
        {"values": {"a": odd}},
        {"values": {str(odd): 1.5}},
    ]
    for change in changes:
        assert outcome(usual | change) == outcome(collections.OrderedDict(usual | change))


@pytest.mark.parametrize("fields", [["t"], ["t", "h"]])
def test_lines_in_the_long_form_give_what_a_table_gives(read, fields):
    rows = [
        {"time": t, "dev": dev, "t": t + k, "h": None if t == 5 else t * k, "x": t % 3}
        for t in range(8)
        for k, dev in enumerate(["a", 7])
    ]
    table = "".join(",".join(map(str, row)) + "\n" for row in [rows[0], *map(dict.values, rows)])
    flags = ["--series-field", "dev", "--feature", "x", "--model", "miw"]
    flags += [part for name in fields for part in ("--value-field", name)]
    lines = read("\n".join(map(json.dumps, rows)), *flags, name="in.jsonl")
    assert len(lines.records) == 8
    assert lines.records == read(table.replace("None", ""), *flags).records


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"dev": None, "t": 1}, "dev must hold a name"),
        ({"dev": "", "t": 1}, "dev must hold a name"),
        ({"dev": "a", "temp": 1}, "no field 't'; the fields are temp"),
    ],
)
def test_several_values_need_a_name_and_one_of_them(message, reason):
    with pytest.raises(ValueError, match=reason):
        TickParser(Fields(series_field="dev", value_field=["t", "h"])).read(message)


@pytest.mark.parametrize(
    ("code", "value", "matches"),
    [
        ("-999.9", -999.9, True),
        ("a=-999.9", -999.9, True),
        ("-3.40282347e38", -3.40282347e38, True),
        ("b=-999.9", -999.9, False),
        ("-999.9", -999.9001, False),
        ("99999999", 1e8, False),
        ("1e-50", 0, False),
        ("1e300", math.inf, False),
    ],
)
def test_a_code_matches_a_32_bit_float_that_keeps_its_digits(code, value, matches):
    missing, narrow = Missing([code]), float(np.float32(value))
    assert missing.is_code("a", narrow) == matches
    assert missing.find(np.array([narrow]), np.array([0]), ["a"]).tolist() == [matches]
