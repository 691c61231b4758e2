"""The real tables that the accuracy benchmarks share."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from streamfill._series.options import SeriesOptions
from streamfill._series.survey import Survey, survey

ROWS = 5_000


class Table(NamedTuple):
    name: str
    period: int  # 0 for none
    names: list[str]
    values: np.ndarray
    found: Survey


def read_tables(folder, *named):
    """Each NAME=PERIOD of the folder. With no names, all of its tables, with no period."""
    warnings.simplefilter("ignore")
    periods = dict(entry.split("=") for entry in named)
    for name in periods or sorted(path.stem for path in Path(folder).glob("*.csv")):
        frame = pd.read_csv(Path(folder, f"{name}.csv"), index_col=0, nrows=ROWS)
        names, values = list(frame), np.ascontiguousarray(frame, float)
        found = survey(values, names, SeriesOptions())
        yield Table(name, int(periods.get(name, 0)), names, values, found)
