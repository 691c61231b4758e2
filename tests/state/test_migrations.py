"""A model of an earlier format version goes on as well as it would have."""

import json
from pathlib import Path

import pytest

import streamfill
from streamfill._state import container, migrations
from tests.state import feeds

SAMPLES = Path(__file__).parents[1] / "samples"
each_model = pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.model")), ids=lambda p: p.name)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.bytes")), ids=lambda path: path.name)
def test_an_auto_is_as_good_from_its_first_step(path):
    model = streamfill.from_bytes(path.read_bytes())
    found = feeds.errors(path.read_bytes(), getattr(feeds, path.stem.partition("-")[2]))
    ahead, *fills = found / json.loads(path.with_suffix(".errors").read_text())
    assert max(fills) < 1.1
    assert ahead < 1.15  # there is only one forecast
    assert streamfill.from_bytes(model.to_bytes()).forecast(5) == model.forecast(5)


@each_model
def test_a_sample_answers_as_it_did_but_for_a_part_of_its_sd(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    model = streamfill.from_bytes(path.read_bytes())
    answers = model.predict_one(with_interval=True), model.fill_one({"a": 1.0}, with_interval=True)
    for found, before in zip(answers, (expected["forecast"], expected["fill"]), strict=True):
        assert found.keys() == before.keys()
        leeway = 0.5 * isinstance(model, streamfill.Auto)
        for name, own in found.items():
            assert own.mean == pytest.approx(before[name], rel=1e-6, abs=leeway * own.std)


def test_an_auto_of_version_1_learns_kinds_and_rates():
    model = streamfill.from_bytes((SAMPLES / "v1-house.bytes").read_bytes())
    model.fill_many(feeds.house()[2][-feeds.AFTER :])
    assert list(model.explain()["kinds"].values()) == ["gauge", "gauge", "gauge", "counter"]
    assert model.explain()["baseline"][2]["slow"]


def test_each_version_has_a_step_and_samples():
    assert list(migrations.STEPS) == list(range(1, container.VERSION))
    for suffix in "model", "bytes", "engine", "serve-topic", "repair-topic":
        versions = {int(path.name[1]) for path in SAMPLES.glob(f"*.{suffix}")}
        assert versions == set(range(1, container.VERSION + 1))


@each_model
def test_the_steps_chain_on_to_a_later_version(path, monkeypatch):
    expected, calls = streamfill.from_bytes(path.read_bytes()).forecast(3), []

    def upgrade(header, arrays):
        calls.append(header["axes"])
        return arrays

    monkeypatch.setitem(migrations.STEPS, container.VERSION, upgrade)
    monkeypatch.setattr(migrations, "VERSION", container.VERSION + 1)
    assert streamfill.from_bytes(path.read_bytes()).forecast(3) == expected
    assert "Alarm" in calls[0]
