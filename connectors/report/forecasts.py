"""The report of `forecast`: each series' last steps, its backtest and its forecast."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from streamfill._engine.forecaster import Outlook, Past, naive
from streamfill._engine.resolved import ResolvedSettings
from streamfill._series.buffers import LOWER, MEAN, UPPER
from streamfill._time.cycles import likely_period

from ..notices.words import Grid, count
from . import trace as layer
from .page import OPEN_SERIES, key
from .tables import as_html
from .trace import MAX_SERIES

SHOWN = 8  # horizons of the past
_DRAWN = [layer.FORECAST, layer.AHEAD_LOWER, layer.AHEAD_UPPER]


def sections(
    streams: Sequence[tuple[Past, Outlook, Outlook | None]], resolved: ResolvedSettings, total: int
) -> Iterator[str]:
    """For each stream, its past, its forecast and any backtest."""
    interval = f"{100 * resolved.level:g}% interval"
    period = next(iter(resolved.periods), None) or likely_period(resolved.step)
    yield (
        f"<p class=note>Past the dashed line is the forecast of {count(resolved.horizon, 'step')}. "
        "Before it is the backtest: such forecasts of the last steps, each from the steps before "
        f"it.</p><p>{key('seen', 'observed')}{key('forecast', 'forecast')}"
        f"{key('ahead', f'its {interval}')}</p>"
    )
    for past, outlook, tested in streams:
        if total > 1:
            yield f"<h1>Stream {escape(past.name)}</h1>"
        yield from _charts(past, outlook, tested)
        if tested:
            yield as_html(_errors(past, tested, period, interval))
        else:
            yield "<p class=note>It is too short or too broken for a backtest.</p>"
    if total > len(streams):
        yield f"<p class=note>Only the first {len(streams)} streams are shown.</p>"


def _charts(past: Past, outlook: Outlook, tested: Outlook | None) -> Iterator[str]:
    from . import charts

    horizon, names = outlook.actual.shape[1], past.steps.names[:MAX_SERIES]
    recent = past.part(slice(-max(SHOWN * horizon, 48), None))
    layers = np.full((len(recent.slots) + horizon, layer.LAYERS, len(past.steps.names)), np.nan)
    layers[:-horizon, layer.OBSERVED] = recent.steps.values
    paths = np.concatenate([*(tested.estimates if tested else ()), outlook.estimates[0, :, :4]])
    layers[-len(paths) :, _DRAWN] = paths[:, [MEAN, LOWER, UPPER]]
    slots = np.r_[recent.slots, recent.slots[-1] + 1 : recent.slots[-1] + 1 + horizon]
    times = list(map(past.time_of, slots.tolist()))
    for j, name in enumerate(names):
        if j == OPEN_SERIES:
            yield f"<details><summary>{len(names) - j} more series</summary>"
        chart = charts.series_chart(layers[:, :, j], layers[:, :, j], times, horizon)
        yield f"<div class=series><h3>{escape(name)}</h3><div class=pair>{chart}</div></div>"
    yield "</details>" * (len(names) > OPEN_SERIES)


def _errors(past: Past, tested: Outlook, period: float | None, interval: str) -> Grid:
    actual, ends = tested.actual, np.searchsorted(past.slots, tested.origins) + 1
    rivals = {"last value's": 1.0} | ({"seasonal naive's": period} if period else {})
    guesses = [tested.estimates[:, :, MEAN]] + [
        np.array([naive(past.steps.values[:end], actual.shape[1], cycle) for end in ends])
        for cycle in rivals.values()
    ]
    inside = (tested.estimates[:, :, LOWER] <= actual) & (actual <= tested.estimates[:, :, UPPER])
    rows = []
    for j, name in enumerate(past.steps.names[:MAX_SERIES]):
        if (cells := ~np.isnan(actual[..., j] + guesses[0][..., j])).any():
            errors = [f"{abs(guess - actual)[..., j][cells].mean():.4g}" for guess in guesses]
            rows.append([name, *errors, f"{inside[..., j][cells].mean():.0%}"])
    title = f"Backtest of {count(len(ends), 'window')}"
    return Grid(title, ["series", "mean error", *rivals, f"in {interval}"], rows)
