"""`streamfill demo`: a simulated feed with outages, filled live and compared with the truth."""

import itertools
from datetime import UTC, datetime, timedelta
from statistics import fmean

from rich.console import Console
from rich.table import Table

from streamfill._engine.engine import Engine

from .. import simulation
from ..config import Config

DAYS, WARM_UP_DAYS = 60, 7


def demo(config: Config) -> int:
    feed = simulation.plant(datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1))
    ticks, truths = zip(*itertools.islice(feed, 24 * DAYS), strict=True)
    engine = Engine(config.settings(step="1h", period="1d"))
    records = [record for tick in ticks for record in engine._push(tick)]
    records += engine._flush(final=True)

    table = Table("sensor", title=f"{DAYS} days of a simulated plant, hourly, filled live")
    for heading in "gaps", "mean error", "last value's", "in 95% interval":
        table.add_column(heading, justify="right")
    ratios = []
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
        table.add_row(name, str(len(errors)), *figures)
    console = Console(highlight=False)
    console.print(table)
    console.print(
        f"Fills have {fmean(ratios):.0%} of the error of carrying the last value forward."
    )
    console.print("Now try your own data: streamfill run data.csv -o filled.csv")
    return 0
