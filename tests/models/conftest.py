import functools

import pytest

import streamfill

MODELS = {
    "auto": streamfill.Auto,
    "miw": streamfill.MIWDLM,
    "miw-paper": functools.partial(streamfill.MIWDLM, partial="paper"),
    "miw-drop": functools.partial(streamfill.MIWDLM, partial="drop"),
    "miw-discount": functools.partial(streamfill.MIWDLM, [streamfill.Level(discount=0.5)]),
    "pspp": streamfill.PSPP,
    "pspp-discount": functools.partial(streamfill.PSPP, [streamfill.Trend(discount=[0.5, 0.9])]),
}


@pytest.fixture(params=MODELS)
def make(request):
    """Each model in turn, as a function that takes `period`."""
    return MODELS[request.param]


@pytest.fixture(params=["auto", "miw", "pspp"])
def default(request):
    """Each model with its default arguments."""
    return MODELS[request.param]
