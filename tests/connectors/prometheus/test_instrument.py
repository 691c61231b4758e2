import pytest
from prometheus_client import CollectorRegistry, generate_latest
from streamfill.connectors.prometheus import instrument
from streamfill.connectors.prometheus.board import exposed_labels
from streamfill.connectors.prometheus.following import Member

import streamfill
from tests.support import as_ticks, learn, related, with_holes


def test_an_instrumented_model_learns_alike_and_reports_its_errors():
    registry, plain, error = CollectorRegistry(), streamfill.Auto(), 0.0
    model, ticks = (
        instrument(streamfill.Auto(), "plant", registry),
        as_ticks(with_holes(related(300))),
    )
    for tick in ticks:
        if "a" in plain.series and tick["a"] == tick["a"]:
            error += abs(plain.predict_one()["a"] - tick["a"])
        plain.learn_one(tick)
        model.learn_one(tick)

    def value(name, **labels):
        return registry.get_sample_value(f"streamfill_{name}_total", {"stream": "plant", **labels})

    assert model.predict_one() == plain.predict_one()
    assert value("ticks") == 300
    assert value("forecast_absolute_error", series="a") == pytest.approx(error)
    assert value("forecasts_covered", series="a") / value("forecasts", series="a") > 0.9


def test_labels_are_capped_and_escaped():
    registry = CollectorRegistry()
    for stream in range(150):
        model = instrument(streamfill.MIWDLM(), f's{stream}"\n', registry)
        learn(model, [{"a": 1, "b": 2, "c": 3}] * 2)
    text = generate_latest(registry).decode()
    assert text.count("\nstreamfill_ticks_total{") == 101
    assert text.count("\nstreamfill_forecasts_total{") == 200
    assert 'streamfill_ticks_total{stream="_other"} 100.0' in text
    assert 'stream="s0\\"\\n"' in text


def test_a_lone_surrogate_in_a_name_is_escaped():
    registry = CollectorRegistry()
    learn(instrument(streamfill.MIWDLM(), "\udc80", registry), [{"é\ud800": 1}] * 2)
    assert r'{series="é\\ud800",stream="\\udc80"}' in generate_latest(registry).decode()


def test_watch_escapes_a_lone_surrogate_too():
    labels = exposed_labels({"name": Member("load", {"host": "\ud800"}, "")})
    assert labels == {"name": {"query": "load", "host": r"\ud800"}}


def test_anomalies_are_counted_by_series():
    registry, values = CollectorRegistry(), related(400)
    values[390, 1] += 40
    learn(instrument(streamfill.Auto(anomaly_rate=1e-6), "s", registry), as_ticks(values))
    labels = ({"stream": "s", "series": name} for name in "abc")
    assert [registry.get_sample_value("streamfill_anomalies_total", own) for own in labels] == [
        0,
        1,
        0,
    ]
