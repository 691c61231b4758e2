"""What the report of `backfill` adds: the largest gaps close up, their list, and the totals."""

from collections.abc import Iterator
from html import escape

import numpy as np

from streamfill._engine.ledger import RANGE, Entries

from ..notices.words import Grid, count
from . import charts
from .close_ups import CloseUps
from .tables import as_html
from .trace import LAYERS

MOST_GAPS, MOST_TOTALS = 100, 500  # rows of a table


def close_ups(found: CloseUps, names: list[str]) -> Iterator[str]:
    if largest := found.largest():
        yield "<h2>The largest gaps</h2><div class=pair>"
        for gap in largest:
            length = count(gap.steps, "step") + " or more" * gap.cut
            layers = np.full((len(gap.layers), LAYERS), np.nan)
            layers[:, : gap.layers.shape[1]] = gap.layers
            times = [gap.times[row] for row in range(len(layers))]
            yield (
                f"<div><h3>{escape(names[gap.series])} <small>{length} from "
                f"{escape(charts.spelled(gap.start))}</small></h3>"
                f"{charts.series_chart(layers, layers, times, ticks=3)}</div>"
            )
        yield "</div>"


def accounts(gaps: Entries, totals: Entries, every: str | None, interval: str) -> Iterator[str]:
    ends = ["total", f"{interval} from", "to"]
    longest = gaps.take(np.argsort(-gaps.numbers["steps"], kind="stable")[:MOST_GAPS])
    rows = [
        [
            name,
            *(charts.spelled(t[k]) for t in longest.times.values()),
            f"{steps:,}",
            *_range(longest, k),
        ]
        for k, (name, steps) in enumerate(
            zip(longest.series, longest.numbers["steps"], strict=True)
        )
    ]
    if rows:
        title = "Gaps, the longest first" + _cut(len(rows), len(gaps.series), "--gaps")
        yield as_html(Grid(title, ["series", "start", "end", "steps", *ends], rows))
    rows = [
        [name, charts.spelled(totals.times["time"][k]), *_range(totals, k), f"{share:.1%}"]
        for k, (name, share) in enumerate(
            zip(totals.series[:MOST_TOTALS], totals.numbers["estimated"], strict=False)
        )
    ]
    if rows:
        title = f"Totals by {every}" + _cut(len(rows), len(totals.series), "--totals")
        rows.sort(key=lambda row: totals.series.index(row[0]))
        yield as_html(Grid(title, ["series", "from", *ends, "estimated"], rows))
        yield "<p class=note>A total is an expected value, and a counter's is its rise.</p>"


def _range(entries: Entries, row: int) -> list[str]:
    values = [entries.numbers[name][row] for name in RANGE]
    return ["" if np.isnan(v) else f"{v:,.0f}" if abs(v) >= 1e4 else f"{v:,.5g}" for v in values]


def _cut(shown: int, whole: int, flag: str) -> str:
    return f" ({shown} of {whole:,}; {flag} writes all)" * (shown < whole)
