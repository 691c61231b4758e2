"""Examples for training: what the network is told of a history, and what then happened."""

import numpy as np

from streamfill._auto.inputs.history import LENGTH
from streamfill._auto.pretrained.features import Description, describe

from .feeds import Simulator

ORIGINS, HORIZONS = 4, 14  # of each feed, and of each origin


def usual_errors(values, period, horizons):
    """Those of the best naive forecast at each horizon, with hindsight. They weigh an example."""
    last = len(values) - horizons[:, None] - 1
    starts = (np.linspace(0, 1, 200) * last).astype(int)
    errors = abs(values[starts + horizons[:, None]] - values[starts]).mean(axis=1)
    cycle = round(period)
    if 1 < cycle < len(values) / 2:
        errors = np.minimum(errors, abs(values[cycle:] - values[:-cycle]).mean())
    return np.minimum(errors, abs(values - np.median(values)).mean()) + 0.01 * values.std()


def example(past, future, period, horizons, errors):
    known, unit = describe(past[None], period, horizons[-1])
    known = known._replace(future=known.future[..., horizons - 1])
    truth = (future[horizons - 1] - past[-1]) / unit
    return [*(part[0] for part in known), horizons, truth, abs(unit) / errors]


def examples(count, seed):
    """Arrays: the fields of a Description, the horizons, the truths and their weights."""
    simulator, arrays, made = Simulator(seed), None, 0
    random = simulator.random
    while made < count:
        feed = simulator.feed()
        values, last = feed.values, len(feed.values) - feed.horizon
        for _ in range(min(ORIGINS, count - made)):
            length = min(int(simulator.between(feed.shortest, 4 * last)), last, LENGTH)
            origin = random.integers(length, last + 1)
            past = values[origin - length : origin]
            if np.ptp(past) < 1e-3 * values.std() + 1e-9:
                continue
            spaced = (feed.horizon + 1) ** random.random(HORIZONS - 1) ** 0.8
            horizons = np.sort([1, *spaced.astype(int)])
            errors = usual_errors(
                values[origin - length : origin + feed.horizon], feed.period, horizons
            )
            one = example(past, values[origin:], feed.period, horizons, errors)
            arrays = arrays or [np.empty((count, *part.shape), np.float32) for part in one]
            for array, part in zip(arrays, one, strict=True):
                array[made] = part
            made += 1
    return arrays


def as_description(arrays):
    return Description(*arrays[: len(Description._fields)])
