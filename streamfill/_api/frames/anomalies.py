"""The anomalies of a table, as a frame with a row for each."""

from typing import Any

import narwhals as nw
import numpy as np

from ..._core.answers import Anomaly
from .keys import Keys
from .table import Table

Flag = tuple[int, int, Anomaly]  # a row and a column of the table
_NUMBERS = "value", "expected", "score"


def anomaly_frame(flags: list[Flag], source: Table, keys: Keys) -> Any:
    """Where each is, by its row's position, time and streams; and then what it is."""
    flags = sorted(flags, key=lambda flag: flag[:2])
    rows, backend = np.array([row for row, _, _ in flags], np.int64), source.backend
    names = [source.label or 0] if source.flat else source.names
    named = nw.Int64 if all(isinstance(name, int) for name in names) else nw.String
    series = [names[j] if named is nw.Int64 else str(names[j]) for _, j, _ in flags]
    found: list[dict[str, Any]] = [dict(anomaly) for _, _, anomaly in flags]
    columns = [
        nw.new_series("series", series, named, backend=backend),
        *(nw.new_series(n, [a[n] for a in found], nw.Float64, backend=backend) for n in _NUMBERS),
        nw.new_series("reason", [a["reason"] for a in found], nw.String, backend=backend),
    ]
    frame = nw.new_series("row", rows, backend=backend).to_frame()
    for key in [keys.time] * (keys.time is not None) + [*keys.by]:
        assert key is not None
        name = str(key.name or ("time" if key is keys.time else "stream"))
        while name in (*frame.columns, *(column.name for column in columns)):
            name += "_"
        frame = frame.with_columns(nw.maybe_reset_index(key[rows.ravel()]).alias(name))
    return frame.with_columns(*columns).to_native()
