"""A young stream keeps its steps in place of a model, and no record shows it."""

import gc
import random
import tracemalloc

import pytest

from streamfill import Auto, Engine, Settings

START = 1_800_000_000


@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("seed", range(4))
def test_the_records_are_those_of_a_model_that_is_kept(model, step, seed):
    chance, t = random.Random(seed), 0
    settings = Settings(model=model, step=step, horizon=2, max_gap=5, retire_after=4)
    young, kept = Engine(settings), Engine(settings)
    for _ in range(8):
        t += chance.choice([1, 1, 3, 9])
        values = {name: chance.random() for name in chance.sample("abc", chance.randint(0, 3))}
        tick = {"time": t, "values": values, "features": {"x": chance.random()}}
        assert young.push(tick) == kept.push(tick)
        assert kept.streams["default"] is kept.streams["default"]
        young = Engine.from_bytes(young.to_bytes())
    assert young.streams["default"].to_bytes() == kept.streams["default"].to_bytes()


def test_a_model_that_was_handed_out_goes_on_learning():
    engine = Engine()
    engine.push({"a": 1.0})
    model = engine.streams["default"]
    engine.push({"b": 2.0})
    assert isinstance(model, Auto)
    assert model.series == ["a", "b"]


@pytest.mark.parametrize("step", [None, "1m"])
def test_a_stream_of_one_tick_stays_small_while_its_silence_is_filled(step):
    engine, values = Engine(Settings(step=step)), dict.fromkeys("abcdefghij", 1.0)
    engine.push({"values": values, "time": START}), engine.flush()
    tracemalloc.start()
    try:
        for number in range(20):
            engine.push({"stream": f"s{number}", "time": START, "values": values}, now=START)
        filled = sum(len(engine.advance(START + 600 * k)) for k in (1, 2))
        gc.collect()
        used = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert filled == (400 if step else 0)
    assert used < 20 * 15_000
    assert len(engine.to_bytes()) < 21 * 2_000
