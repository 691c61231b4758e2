"""`streamfill demo`: a simulated feed with outages, filled live and compared with the truth."""

import itertools
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import fmean

from streamfill._api.loading import FRONTS
from streamfill._engine.streams import Streams
from streamfill._engine.ticks import check

from ...notices.words import Grid, say
from ...report.page import open_report
from ...report.trace import Traces
from .. import simulation
from ..config import Config
from ..terminal import print_grid

DAYS, WARM_UP_DAYS = 60, 7
REPORT = Path("streamfill-demo.html")


def demo(config: Config) -> int:
    feed = simulation.plant(datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1))
    ticks, truths = zip(*itertools.islice(feed, 24 * DAYS), strict=True)
    streams = Streams(config.settings(step="1h", period="1d"), FRONTS)
    records = [record for tick in ticks for record in streams.push(check(tick))]
    records += streams.flush(final=True)

    rows, ratios = [], []
    for name in simulation.SENSORS:
        errors, held_errors, covered, held = [], [], [], 0.0
        for index, (record, truth) in enumerate(zip(records, truths, strict=True)):
            if name not in record["filled"]:
                held = truth[name]
            elif index >= 24 * WARM_UP_DAYS:
                band = record["filled"][name]
                errors.append(abs(record["values"][name] - truth[name]))
                held_errors.append(abs(held - truth[name]))
                covered.append(band["lower"] <= truth[name] <= band["upper"])
        error, held_error = fmean(errors), fmean(held_errors)
        ratios.append(error / held_error)
        figures = f"{error:.3g}", f"{held_error:.3g}", f"{fmean(covered):.0%}"
        rows.append([name, str(len(errors)), *figures])
    traces = Traces(streams.settings.level)
    headings = ["sensor", "gaps", "mean error", "last value's", f"in {traces.interval}"]
    grid = Grid("Fills against the truth", headings, rows)
    print_grid(grid)
    print(f"Fills have {fmean(ratios):.0%} of the error of carrying the last value forward.")
    with open_report(
        config.report or REPORT, f"{DAYS} days of a simulated plant, filled live"
    ) as report:
        for record, truth in zip(records, truths, strict=True):
            traces.add(record, truth)
        traces.look_ahead(streams)
        report.show(traces, streams.models, [grid])
    say("Now try your own data: streamfill run data.csv -o filled.csv --report filled.html")
    return 0
