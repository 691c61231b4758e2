"""A model is whole after any exception, and shares nothing with another."""

import copy
import itertools
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import streamfill
from streamfill._api.model import core_of
from streamfill._numerics import threads
from tests.support import arrays_of, as_ticks, learn, related, with_holes

# Python drops an interrupt that falls in the closing of a generator, and says so.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
TICKS = as_ticks(with_holes(related(230, 4)))


@pytest.fixture(autouse=True)
def blas_as_it_was():
    """An interrupt in the few lines that let BLAS go leaves it on one thread."""
    with threadpool_limits():
        yield
        threads._holders.clear()


def interrupted(work, line):
    """Raise Ctrl-C at that line of Python. Gives the lines that were left."""

    def trace(*_):
        nonlocal line
        line -= 1
        if line == 0:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(before)
    return line


# Each changes a model of so many steps at once, or not at all. 95 and 199 come before maintenance.
CHANGES = {
    "drop": (50, lambda model: model.drop("b")),
    "new units": (50, lambda model: model.learn_one({"a": 3e30})),
    "search": (95, lambda model: model.learn_one(TICKS[95])),
    "review": (199, lambda model: model.learn_one(TICKS[199])),
    "forecast": (50, lambda model: model.forecast(300)),
}


@pytest.mark.parametrize("what", CHANGES)
def test_an_interrupted_change_is_made_whole_or_not_at_all(default, what):
    steps, change = CHANGES[what]
    start = learn(default(), TICKS[:steps] + [{"a": 1e30}, {"a": 2e30}] * (what == "new units"))
    change(copy.deepcopy(start))
    done = copy.deepcopy(start)
    lines = -interrupted(lambda: change(done), 0)
    for line in np.linspace(1, lines, 40).astype(int).tolist():
        model = copy.deepcopy(start)
        interrupted(lambda model=model: change(model), line)
        assert model.forecast(2) in (start.forecast(2), done.forecast(2)), line
        assert model.to_bytes() in (start.to_bytes(), done.to_bytes()), line


def test_a_series_whose_joining_is_interrupted_can_join_again(default):
    start, tick = learn(default(), TICKS[:50]), TICKS[50] | {"e": 1.0}
    done = copy.deepcopy(start)
    lines = -interrupted(lambda: done.learn_one(tick), 0)
    for line in np.linspace(1, lines, 40).astype(int).tolist():
        model = copy.deepcopy(start)
        interrupted(lambda model=model: model.learn_one(tick), line)
        if "e" not in model.predict_one():
            model.learn_one(tick)
        assert model.to_bytes() == done.to_bytes(), line


@pytest.fixture
def ctrl_c():
    """A shell starts a job in the background with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("call", ["fill_many", "forecast"])
def test_a_long_call_comes_back_to_python_for_signals(default, call, monkeypatch, ctrl_c):
    """However fast the kernels are, a turn that took long is not followed by a longer one."""
    model, turns = learn(default(), TICKS), []
    core, step = core_of(model), core_of(model)._step
    monkeypatch.setattr("streamfill._core.core.PATIENCE", 0.0)

    def counted(state, block, *rest):
        turns.append(len(block.inputs))
        if len(turns) == 3:
            signal.raise_signal(signal.SIGINT)
        return step(state, block, *rest)

    monkeypatch.setattr(core, "_step", counted, raising=False)
    with pytest.raises(KeyboardInterrupt):
        model.forecast(20_000) if call == "forecast" else model.fill_many(related(20_000, 4))
    assert max(turns) <= 1001
    assert np.isfinite(list(model.predict_one().values())).all()


def test_a_forecast_in_turns_is_the_forecast(default):
    model = learn(default(period=12), TICKS)
    assert model.forecast(3000, with_interval=True)[:200] == model.forecast(200, with_interval=True)


@pytest.mark.parametrize("moved", [False, True])
def test_models_in_two_threads_share_no_array_that_a_step_writes(default, moved):
    """The second is made in its thread, or has moved there."""
    first, second = learn(default(period=12), TICKS[:20]), default(period=12)
    learn(second, TICKS[: 10 * moved])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(learn, second, TICKS[10 * moved : 20]).result()
    before = [own.copy() for own in arrays_of(core_of(second)._state)]
    saved = first.to_bytes()
    learn(first, TICKS[20:]).forecast(5)
    for now, then in zip(arrays_of(core_of(second)._state), before, strict=True):
        assert now.tobytes() == then.tobytes()
    assert second.to_bytes() == saved


@pytest.mark.parametrize("width", [4, 170])
def test_models_that_take_turns_in_one_thread_answer_as_they_do_alone(width):
    """They share their scratch. The wide ones have two districts of one shape, and lose series."""
    feeds = [as_ticks(with_holes(related(40, width, seed=seed))) for seed in (1, 2)]

    def answers(feed):
        model = streamfill.Auto(period=12)
        for step, tick in enumerate(feed):
            if step == 20:
                model.drop(*list(tick)[: width // 2])
            tick = dict(list(tick.items())[width // 2 * (step >= 20) :])
            yield model.fill_one(tick, with_interval=True)
            yield model.learn_one(tick)
            yield model.predict_one(with_interval=True)
        yield model.to_bytes()

    alone = [list(answers(feed)) for feed in feeds]
    assert list(zip(*map(answers, feeds), strict=True)) == list(zip(*alone, strict=True))


def test_models_in_threads_answer_as_they_do_alone(default):
    def work(scale, answers):
        model = default(period=12)
        for tick in TICKS:
            model.learn_one({name: scale * value for name, value in tick.items()})
            answers.append((model.forecast(3), model.predict_joint().covariance.tolist()))

    alone, together, usual = {1: [], 9: []}, {1: [], 9: []}, sys.getswitchinterval()
    list(itertools.starmap(work, alone.items()))
    workers = [threading.Thread(target=work, args=own) for own in together.items()]
    sys.setswitchinterval(1e-5)
    try:
        for thread in workers:
            thread.start()
        for thread in workers:
            thread.join()
    finally:
        sys.setswitchinterval(usual)
    assert together == alone


def test_a_joining_series_rebuilds_only_its_district():
    model = streamfill.Auto()
    model.fill_many(related(5, 250))
    before = list(core_of(model).districts())
    model.learn_one({250: 1.0})
    kept = [a is b for a, b in zip(before, core_of(model).districts(), strict=True)]
    assert sorted(kept) == [False, True, True, True]


def test_numpy_integers_are_saved_as_names(default):
    model = default(kinds={np.int64(1): "gauge"})
    model.learn_one(dict.fromkeys(np.arange(3), 1.0))
    assert streamfill.from_bytes(model.to_bytes()).series == [0, 1, 2]
