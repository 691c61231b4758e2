"""Copies of a pattern, which keep their arrays in one buffer."""

import gc
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest

import streamfill
from streamfill._core.rewinding import _arrays
from streamfill._jit import Many, Pattern, entry, nth, pack, pin


class Part(NamedTuple):
    step: float
    odd: np.ndarray
    own: np.ndarray


class Whole(NamedTuple):
    parts: Many
    empty: np.ndarray
    shared: np.ndarray


@entry
def advance(whole):
    for k in range(2):
        part = nth(whole.parts, k)
        part.own[1, 2] += part.step * part.odd[2]
    whole.shared[0] += 1.0


def new_whole(shared):
    parts = [Part(step, np.arange(3, dtype=np.uint8), np.ones((2, 3))) for step in (0.5, 4.0)]
    return Whole(Many(parts), np.zeros((0, 2)), shared)


def test_each_copy_has_its_own_arrays_but_for_those_that_are_shared():
    shared = np.zeros(1)
    pattern = Pattern(first := new_whole(shared), new_whole(shared))
    copies = [pack(pattern) for _ in range(10)]
    for turns, copy in enumerate(copies):
        copy.parts[0].own[1, 2] = 100.0
        for _ in range(turns):
            advance(copy)
    gc.collect()
    found = [[part.own[1, 2] for part in copy.parts] for copy in copies]
    assert found == [[100 + turns, 1 + 8 * turns] for turns in range(10)]
    assert shared[0] == 45
    assert (first.parts[1].own == 1).all()


@pytest.mark.parametrize("array", [np.ones((3, 2)).T, np.frombuffer(bytes(8))])
def test_an_array_that_a_kernel_could_not_write_is_refused(array):
    with pytest.raises(ValueError, match="writable, C-contiguous"):
        pin(Part(0.0, array, array))


def test_a_small_model_takes_little_more_room_than_its_arrays():
    def learned():
        model = streamfill.Auto(24)
        model.learn_one(dict.fromkeys("abcdefghij", 1.0))
        return model

    pair = [list(_arrays(learned()._core._state)) for _ in range(2)]
    own = sum(one.nbytes for one, other in zip(*pair, strict=True) if one is not other)
    tracemalloc.start()
    models = [learned() for _ in range(100)]
    room, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert own < room / len(models) < own + 25_000
