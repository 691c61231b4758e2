"""The level, the horizon and the anomalies in an engine's records."""

import pytest

from streamfill import MIWDLM, PSPP, Auto, Engine, Record, Settings
from tests.support import as_ticks, related, with_holes

FIELDS = ["stream", "time", "values", "filled", "forecast_time", "forecast", "score"]


def as_dicts(intervals):
    return {name: pytest.approx(own._asdict()) for name, own in intervals.items()}


@pytest.mark.parametrize(("name", "kind"), [("auto", Auto), ("miw", MIWDLM), ("pspp", PSPP)])
def test_records_say_what_the_model_would(name, kind):
    values = with_holes(related(450))
    values[400, 0] = 99
    engine, model = Engine(Settings(model=name, level=0.8, horizon=3)), kind()
    asked, flagged = {"with_interval": True, "level": 0.8}, []
    for step, tick in enumerate(as_ticks(values)):
        fills, anomalies = model.fill_one(tick, **asked), model.anomalies_one(tick)
        model.learn_one(tick)
        (record,) = engine.push({"values": tick})
        assert record.anomalies == anomalies
        assert all(
            band["lower"] == pytest.approx(fills[n].lower) for n, band in record.filled.items()
        )
        assert [own["time"] for own in record.ahead] == [step + 1, step + 2, step + 3]
        assert record.ahead[0]["forecast"] == record.forecast
        assert [own["forecast"] for own in record.ahead] == list(
            map(as_dicts, model.forecast(3, **asked))
        )
        flagged += [step] * len(anomalies)
    assert 400 in flagged
    assert engine.streams["default"].predict_one(with_interval=True) == model.predict_one(
        with_interval=True
    )


def test_a_record_has_the_new_fields_only_where_they_say_something():
    (plain,) = Engine().push({"values": {"a": 1.0}})
    (longer,) = Engine(Settings(horizon=2)).push({"values": {"a": 1.0}})
    assert list(plain.model_dump()) == FIELDS
    assert list(longer.model_dump()) == [*FIELDS, "ahead"]
    assert all(Record.model_validate_json(own.model_dump_json()) == own for own in (plain, longer))


@pytest.mark.parametrize(
    ("step", "horizon", "time", "expected"),
    [
        ("1h", "90m", "2026-01-01T00:00Z", ["2026-01-01T01:00:00Z", "2026-01-01T02:00:00Z"]),
        ("1b", 2, "2026-01-01", ["2026-01-02", "2026-01-05"]),
        ("1mo", "1q", "2026-01-01", ["2026-02-01", "2026-03-01", "2026-04-01"]),
        (None, 2, "2026-01-01", [None, None]),
    ],
)
def test_the_steps_ahead_follow_the_calendar(step, horizon, time, expected):
    engine = Engine(Settings(step=step, horizon=horizon))
    (record,) = engine.push({"time": time, "values": {"a": 1.0}}) + engine.flush()
    assert [own["time"] for own in record.model_dump(mode="json")["ahead"]] == expected


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"level": 80}, "between 0 and 1"),
        ({"level": float("nan")}, "between 0 and 1"),
        ({"horizon": 1.5}, "whole"),
        ({"horizon": "1h"}, "needs a step"),
        ({"horizon": "1y", "step": "1s"}, "too large"),
        ({"anomaly_rate": 1}, "anomaly_rate"),
    ],
)
def test_bad_settings_are_refused(given, reason):
    with pytest.raises(ValueError, match=reason):
        Settings(**given)


def test_a_tick_whose_series_would_overfill_the_record_is_refused():
    engine = Engine(Settings(horizon=2000))
    with pytest.raises(ValueError, match="100 series"):
        engine.push({"values": {f"s{n}": 1.0 for n in range(100)}})
    assert len(engine.push({"values": {"a": 1.0}})[0].ahead) == 2000
