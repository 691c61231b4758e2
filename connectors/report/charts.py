"""The report's pictures. Series are inline SVG, so hundreds of them stay small and sharp."""

import base64
import functools
import io
from collections.abc import Sequence
from datetime import date, datetime
from html import escape

import numpy as np
from matplotlib import image, ticker

from streamfill._numerics.gaps import runs_of
from streamfill._time.times import Time
from streamfill._types import Floats, Mask

from . import trace as layer

_WIDTH, _HEIGHT = 1200, 200  # of the drawing's own grid, which the page stretches
_TICKS = 4
_UNITS = {
    "%Y": "%Y",
    "%m": "%b %Y",
    "%d": "%d %b %Y",
    "%H": "%d %b %H:00",
    "%M": "%H:%M",
    "%S": "%X",
}


def series_chart(
    low: Floats, high: Floats, times: Sequence[Time | None], future: int = 0, ticks: int = _TICKS
) -> str:
    """`low` and `high` are [steps or buckets, layers] of one series. The last are the `future`."""
    shown, past = [layer.OBSERVED, layer.FILL, layer.TRUTH], len(low) - future
    values = np.r_[low[:, shown].ravel(), high[:, shown].ravel(), low[past:, layer.FORECAST]]
    if np.isnan(values).all():
        return "<p class=note>No values here.</p>"
    bottom, top = np.nanmin(values), np.nanmax(values)
    margin = 0.12 * (top - bottom) or abs(top) * 0.1 or 1.0
    x = ((np.arange(len(low)) + 0.5) * _WIDTH / len(low)).round().astype(int)
    lows, highs = (
        np.clip((top + margin - t) / (top - bottom + 2 * margin) * _HEIGHT, -5, _HEIGHT + 5)
        .round()
        .T
        for t in (low, high)
    )
    single = np.array_equal(low, high, equal_nan=True)
    paths = {
        "ahead": _band(x, lows[layer.AHEAD_LOWER], highs[layer.AHEAD_UPPER]) if single else "",
        "band": _band(x, lows[layer.LOWER], highs[layer.UPPER]),
        "forecast": _line(x, lows[layer.FORECAST]) if single else "",
    }
    for name, index in ("truth", layer.TRUTH), ("seen", layer.OBSERVED), ("fill", layer.FILL):
        paths[name] = _line(x, lows[index]) if single else _band(x, lows[index], highs[index])
    if future:
        paths["now"] = f"M{(x[past - 1] + x[past]) // 2} 0V{_HEIGHT}"
        paths["beyond"] = _line(x[past:], lows[layer.FORECAST, past:])
    flagged = np.flatnonzero(~np.isnan(lows[layer.FLAGGED]))
    paths["flagged"] = "".join(
        f"M{x[k]} {y[layer.FLAGGED, k]:.0f}h0" for k in flagged for y in (lows, highs)
    )
    levels = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(bottom - margin, top + margin)
    heights = (top + margin - levels) / (top - bottom + 2 * margin)
    levels, heights = (part[(heights > 0.02) & (heights < 0.98)] for part in (levels, heights))
    labels = _ticks(ticks, times)
    rules = [f"M0 {height * _HEIGHT:.0f}H{_WIDTH}" for height in heights]
    rules += [f"M{x[step]} 0V{_HEIGHT}" for step in labels]
    paths = {"grid": "".join(rules)} | paths
    drawn = "".join(f'<path class="{name}" d="{path}"/>' for name, path in paths.items() if path)
    scale = "".join(
        f'<span style="top:{height:.1%}">{level + 0.0:,.9g}</span>'
        for level, height in zip(levels.round(12 - int(np.log10(margin))), heights, strict=True)
    )
    return (
        f'<div class="chart{"" if single else " range"}"><div class=scale>{scale}</div>'
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" role="img">{drawn}</svg>'
        f"{_axis(labels, len(times))}</div>"
    )


def spelled(time: Time) -> str:
    if not isinstance(time, datetime):
        return str(time)
    whole = not (time.second or time.microsecond)
    return time.isoformat(" ", "minutes" if whole else "auto").removesuffix("+00:00")


def time_axis(times: Sequence[Time | None], ticks: int = _TICKS) -> str:
    """There is a time for each step that is drawn, or None where that is not known."""
    return _axis(_ticks(ticks, times), len(times))


def _axis(labels: dict[int, str], steps: int) -> str:
    spans = (
        f'<span style="left:{(step + 0.5) / steps:.1%}">{escape(label)}</span>'
        for step, label in labels.items()
    )
    return f"<div class=axis>{''.join(spans)}</div>"


def _ticks(most: int, times: Sequence[Time | None]) -> dict[int, str]:
    """A few steps at which a year, a month or some shorter unit begins, with their labels."""
    return _ticks_in_zone(most, getattr(times[-1], "tzinfo", None) if times else None, *times)


@functools.lru_cache(4)
def _ticks_in_zone(most: int, zone: object, *times: Time | None) -> dict[int, str]:
    """Equal instants have other labels in another zone."""
    known = {step: time for step, time in enumerate(times) if time is not None}
    found = {step: spelled(time) for step, time in known.items()}
    dates = [time for time in known.values() if isinstance(time, date)]
    for unit, form in _UNITS.items() if len(dates) == len(known) else ():
        starts = [
            k for k in range(1, len(dates)) if f"{dates[k]:{unit}}" != f"{dates[k - 1]:{unit}}"
        ]
        if len(starts) >= 2:
            found = {k: f"{dates[k]:{form}}" for k in starts}
            break
    every = -(-len(found) // most) or 1
    return dict(list(found.items())[every // 2 :: every])


def heat_map(
    values: Floats, names: list[str], colours: str, lowest: float, footer: str = ""
) -> str:
    """A row for each series, named where there is room."""
    file = io.BytesIO()
    image.imsave(file, values, vmin=lowest, vmax=1.0, cmap=colours, format="png")
    source = base64.b64encode(file.getvalue()).decode()
    labels = "".join(f"<span>{escape(name)}</span>" for name in names[:: -(-len(names) // 30)])
    height = 18 * min(len(names), 30)
    return (
        f'<div class=heat><div class=labels style="height:{height}px">{labels}</div>'
        f'<img alt="" style="height:{height}px" src="data:image/png;base64,{source}">{footer}</div>'
    )


def _runs(present: Mask) -> list[slice]:
    return list(map(slice, *runs_of(present)))


def _points(x: Floats, y: Floats) -> str:
    return " ".join(map(str, np.column_stack([x, y]).astype(int).ravel().tolist()))


def _line(x: Floats, y: Floats) -> str:
    """A lone value becomes a dot."""
    return "".join(f"M{_points(x[run], y[run])}h0" for run in _runs(~np.isnan(y)))


def _band(x: Floats, lower: Floats, upper: Floats) -> str:
    half, parts = max(_WIDTH // len(x) // 2, 1), []
    for run in _runs(~np.isnan(lower + upper)):
        xs = np.r_[x[run][0] - half, x[run], x[run][-1] + half]
        ends = [np.r_[y[run][0], y[run], y[run][-1]] for y in (upper, lower)]
        parts.append(f"M{_points(np.r_[xs, xs[::-1]], np.r_[ends[0], ends[1][::-1]])}z")
    return "".join(parts)
