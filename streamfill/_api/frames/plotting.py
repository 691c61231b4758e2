"""The picture of a repair. Only `Repair.plot` loads it, and with it matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

from ..._numerics.gaps import runs_of
from ..._types import Array, Floats, Mask, Name
from .origin import Origin

MOST_SERIES, CLOSE_UPS, CONTEXT = 8, 2, 24  # the last is the fewest steps beside a gap
READ, FILL, BAND = "#1f4e79", "#e2590b", "#f5a361"


def figure(origin: Origin, series: Sequence[Name]) -> Figure:
    if unknown := [name for name in series if name not in origin.names]:
        raise ValueError(f"there is no series {unknown[0]!r}; there are {str(origin.names)[:500]}")
    columns = [origin.names.index(name) for name in series] or range(len(origin.names))
    pairs = [(stream, j) for stream in origin.streams for j in columns]
    counts = [-origin.filled[stream.rows, j].sum() for stream, j in pairs]
    chosen = sorted(np.argsort(counts, kind="stable")[: max(MOST_SERIES, len(series))])
    drawing = pyplot.figure(figsize=(14, 0.5 + 2 * len(chosen)), layout="constrained")
    widths = [3] + [1] * CLOSE_UPS
    grid = drawing.subplots(max(len(chosen), 1), len(widths), squeeze=False, width_ratios=widths)
    for (whole, *close_ups), (stream, j) in zip(grid, (pairs[k] for k in chosen), strict=False):
        bands, filled = origin.bands[:, stream.rows, j], origin.filled[stream.rows, j]
        times: Array = np.arange(len(filled))
        if stamps := stream.times:
            times = stamps.local.astype("M8[us]") if stamps.numbers is None else stamps.numbers
        name = f"{stream.name}: " * bool(origin.keys.by) + str(origin.names[j])
        _draw(whole, times, bands, filled, f"{name} ({filled.mean():.1%} filled)")
        starts, stops = runs_of(filled)
        largest = sorted(np.argsort(starts - stops, kind="stable")[:CLOSE_UPS])
        for axes, start, stop in zip(close_ups, starts[largest], stops[largest], strict=False):
            reach = max(stop - start, CONTEXT)
            rows = slice(max(start - reach, 0), stop + reach)
            title = f"a gap of {stop - start:,} step{'s' * int(stop - start > 1)}"
            _draw(axes, times[rows], bands[:, rows], filled[rows], title, ticks=5)
        for axes in close_ups[len(largest) :]:
            axes.set_axis_off()
    drawing.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return drawing


def _draw(axes: Any, times: Array, bands: Floats, filled: Mask, title: str, ticks: int = 9) -> None:
    joined = np.convolve(filled, [1, 1, 1])[1:-1] > 0  # a fill is joined to the readings beside it
    mean, lower, upper = np.where(joined, bands, np.nan)
    axes.plot(times, np.where(filled, np.nan, bands[0]), color=READ, linewidth=0.8, label="read")
    axes.plot(times, mean, color=FILL, linewidth=1.2, label="filled")
    axes.fill_between(times, lower, upper, color=BAND, alpha=0.4, linewidth=0, label="interval")
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.margins(x=0)
    if times.dtype.kind == "M":
        untyped: Any = dates
        axes.xaxis.set_major_locator(locator := untyped.AutoDateLocator(minticks=2, maxticks=ticks))
        axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator))
