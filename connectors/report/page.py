"""Putting the report together. Every text from a user is escaped, and the page runs no script."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import IO

import numpy as np

from streamfill._api.model import Model
from streamfill._types import Floats

from ..files.write.atomic import Outputs
from ..notices.words import Grid, count, say
from . import trace as layer
from .tables import as_html
from .trace import Trace, Traces

OPEN_SERIES = 24  # further ones are folded away

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_BOX = "M0 0H26V12H0z"
_KEYS = {
    "seen": (layer.OBSERVED, "observed"),
    "fill": (layer.FILL, "filled"),
    "band": (layer.LOWER, "its {}"),
    "truth": (layer.TRUTH, "the hidden truth"),
    "forecast": (layer.FORECAST, "one-step forecast"),
    "ahead": (layer.AHEAD_LOWER, "its {}"),
    "flagged": (layer.FLAGGED, "flagged"),
}


class Report:
    def __init__(self, file: IO[bytes] | None, title: str) -> None:
        self.file, self._title = file, escape(title)

    def show(
        self, traces: Traces | None, models: Mapping[str, Model], grids: Sequence[Grid] = ()
    ) -> None:
        if self.file is None or traces is None:
            return
        parts = list(map(as_html, grids))
        for name, trace in traces.streams.items():
            trace.settle()
            parts += [f"<h1>Stream {escape(name)}</h1>"] * (len(traces.streams) > 1)
            parts += (
                _stream(trace, models.get(name), traces, name)
                if trace.names
                else ["<p>No values.</p>"]
            )
        if traces.left_out:
            parts.append(f"<p class=note>Only the first {layer.MAX_STREAMS} streams are shown.</p>")
        self.write(parts)

    def write(self, parts: Iterable[str]) -> None:
        style = resources.files(__package__).joinpath("style.css").read_text()
        head = [
            f"<!doctype html><html lang=en><meta charset=utf-8><title>{self._title}</title>",
            f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
            '<meta name=viewport content="width=device-width">',
            f"<style>{style}</style><h1>{self._title}</h1>",
        ]
        if self.file:
            self.file.write("\n".join([*head, *parts]).encode(errors="replace"))


@contextlib.contextmanager
def open_report(
    path: Path | None, title: str, source: os.stat_result | None = None
) -> Iterator[Report]:
    """As a command's only file. It is opened before the work, so that a bad path fails at once."""
    with Outputs(source) as outputs:
        yield Report(outputs.open(path, "--report") if path else None, title)
        outputs.publish()
    if path:
        say(f"The report is in {path}.")


def _stream(trace: Trace, model: Model | None, traces: Traces, stream: str) -> Iterator[str]:
    from . import charts, repairs

    interval = traces.interval
    names, used = list(trace.names), len(trace.times)
    values, gaps = trace.sums[layer.VALUES].sum(), trace.sums[layer.GAPS].sum()
    cut = " (the first ones)" * (len(names) >= layer.MAX_SERIES)
    yield (
        f"<h2>Series</h2><p class=note>{count(trace.steps, 'step')} of "
        f"{count(len(names), 'series')}{cut}; "
        f"{count(int(gaps), 'value')} filled ({gaps / max(values + gaps, 1):.1%})."
    )
    long, future = trace.steps > layer.RECENT, trace.future()
    if long and not trace.close_ups:
        yield f"On the left the whole run, and on the right its last {layer.RECENT} steps."
    if len(future):
        yield f"Past the dashed line is the forecast for the next {count(len(future), 'step')}."
    yield f"</p><p>{''.join(_key(trace, interval))}</p>"
    latest = np.concatenate([trace.recent, future])
    times = [*trace.recent_times, *(step["time"] for step in trace.beyond)]
    for j, name in enumerate(names):
        if j == OPEN_SERIES:
            yield f"<details><summary>{len(names) - j} more series</summary>"
        recent, pair = latest[:, :, j], ""
        if long:
            pair = charts.series_chart(
                trace.low[:used, :, j],
                trace.high[:used, :, j],
                trace.times,
                0,
                8 if trace.close_ups else 4,
            )
        if not (long and trace.close_ups):
            pair += charts.series_chart(recent, recent, times, len(future))
        kind = trace.kinds.get(name, "gauge")
        facts = [kind] * (kind != "gauge") + [f"{trace.sums[layer.GAPS, j]:,.0f} filled"]
        facts += [f"{flags:,.0f} flagged"] if (flags := trace.sums[layer.FLAGS, j]) else []
        facts += [f"{n:,} ignored ({why})" for why, n in trace.ignored.get(name, {}).items()]
        yield f"<div class=series><h3>{escape(name)} <small>{', '.join(facts)}</small></h3>"
        yield f"<div class=pair>{pair}</div></div>"
    yield "</details>" * (len(names) > OPEN_SERIES)
    if trace.close_ups:
        yield from repairs.close_ups(trace.close_ups, names)
    if stream in traces.accounts:
        yield from repairs.accounts(*traces.accounts[stream], traces.every, interval)
    yield "<h2>Gaps</h2><p class=note>The darker, the more was missing.</p>"
    axis = charts.time_axis(trace.times)
    yield charts.heat_map(trace.gaps[:used].T / trace.width, names, "Oranges", 0.0, axis)
    if trace.sums[layer.JUDGED].any():
        yield as_html(_accuracy(trace, interval))
    if len(names) > 1:
        source = "The model's, of its noise" if model else "Of the series' changes"
        yield f"<h2>Correlations</h2><p class=note>{source}: blue is +1, white 0 and red -1. "
        yield "Columns are in the order of the rows.</p><div class=square>"
        yield charts.heat_map(_correlations(trace, model), names, "RdBu", -1.0) + "</div>"
    title = "Anomalies" if model else "Suspect values"
    yield (
        as_html(_flags(trace, title))
        if trace.flags
        else f"<h2>{title}</h2><p>None were flagged.</p>"
    )


def _key(trace: Trace, interval: str) -> Iterator[str]:
    for style, (index, label) in _KEYS.items():
        if not np.isnan(trace.low[:, index]).all():
            yield key(style, label.format(interval))


def key(style: str, label: str) -> str:
    shape = {"band": _BOX, "ahead": _BOX, "flagged": "M13 6h0"}.get(style, "M0 6H26")
    return f'<span class=key><svg><path class="{style}" d="{shape}"/></svg>{label}</span>'


def _accuracy(trace: Trace, interval: str) -> Grid:
    rows = []
    for name, sums in zip(trace.names, trace.sums.T, strict=True):
        if judged := sums[layer.JUDGED]:
            error, held = sums[layer.ERROR], sums[layer.HELD_ERROR]
            ratio = f"{error / held:.2f}" if held else ""
            covered = f"{sums[layer.COVERED] / judged:.1%}"
            rows.append([name, f"{error / judged:.4g}", f"{held / judged:.4g}", ratio, covered])
    headings = ["series", "mean error", "last value's", "ratio", f"in {interval}"]
    return Grid("One-step forecasts beside the last value", headings, rows)


def _flags(trace: Trace, title: str) -> Grid:
    flags = sorted(trace.flags, key=lambda flag: (-flag.score, flag.time))
    rows = [
        [series, time, f"{value:.6g}", f"{expected:.6g}", f"{score:.3g}", reason]
        for score, time, series, value, expected, reason in flags
    ]
    width = 3 if math.isinf(flags[0].score) else 6
    headings = ["series", "time", "value", "expected", "score", "reason"][:width]
    if (total := trace.sums[layer.FLAGS].sum()) > len(flags):
        title += f" ({len(flags)} of {total:,.0f})"
    return Grid(title, headings, [row[:width] for row in rows])


def _correlations(trace: Trace, model: Model | None) -> Floats:
    matrix = trace.products
    learned = model is not None and set(trace.names) <= set(model.series)
    if model is not None and learned:
        order = [model.series.index(name) for name in trace.names]
        matrix = model.covariance[np.ix_(order, order)]
    scale = np.sqrt(matrix.diagonal()) + 1e-150
    correlations: Floats = matrix / scale / scale[:, None]
    return correlations if learned else np.sin(np.pi / 2 * correlations)  # from agreeing signs
