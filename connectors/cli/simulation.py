"""A simulated plant whose sensors drop out, for the demo."""

import itertools
import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from streamfill._engine.ticks import Tick

PERIOD = 24

# Each sensor: its usual value, its daily swing, its response to load and to weather, its noise.
SENSORS = {
    "power_kw": (420.0, 60.0, 45.0, 5.0, 6.0),
    "flow_m3h": (85.0, 11.0, 9.0, 0.0, 1.5),
    "pressure_bar": (6.2, 0.3, 0.35, 0.0, 0.05),
    "inlet_c": (14.0, 3.0, 0.2, 2.5, 0.25),
    "outlet_c": (38.0, 4.5, 2.8, 2.2, 0.4),
    "vibration_mms": (2.4, 0.25, 0.3, 0.0, 0.08),
}


def plant(
    start: datetime, step: timedelta, seed: int = 0
) -> Iterator[tuple[Tick, dict[str, float]]]:
    """An endless feed: each tick with its holes, and the values that were really there."""
    random = np.random.default_rng(seed)
    load = weather = 0.0
    down = dict.fromkeys(SENSORS, 0)
    for index in itertools.count():
        load = 0.93 * load + 0.37 * random.normal()
        weather = 0.985 * weather + 0.17 * random.normal()
        day = math.sin(2 * math.pi * (index - 8) / PERIOD)
        truth, seen = {}, dict[str, float | None]()
        for name, (usual, swing, by_load, by_weather, noise) in SENSORS.items():
            value = usual + swing * day + by_load * load + by_weather * weather
            truth[name] = round(value + noise * random.normal(), 3)
            if not down[name] and random.random() < 0.006:
                down[name] = int(random.integers(6, 37))
            lost = index >= PERIOD and (down[name] or random.random() < 0.05)
            seen[name] = None if lost else truth[name]
            down[name] = max(down[name] - 1, 0)
        yield Tick(stream="plant", time=start + index * step, values=seen), truth
