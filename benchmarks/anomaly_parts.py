"""What each part of the anomalies earns. Takes FOLDER [NAME=PERIOD ...], and prints a table."""

import sys
from concurrent.futures import ProcessPoolExecutor

import faults
import nab
import numpy as np
from tables import read_tables

from streamfill import _parts

RATE = 1e-3


def nightly_job():
    """Of eight series with a long job each night, at a rate for paging: the alarms from its third
    night on, and how many are flagged when it once runs by day.
    """
    step, noon = np.arange(288 * 30), 288 * 29 + 144
    job = ((step >= 288 * 4) & (step % 288 < 24)) | ((step >= noon) & (step < noon + 24))
    load = np.random.default_rng(0).normal(20, 1, (len(step), 8)) + 60 * np.c_[job]
    raised = np.hstack([faults.alarms(np.c_[one], 288, anomaly_rate=1e-6) for one in load.T])
    return str(raised[288 * 6 : noon].sum()), f"{raised[noon:].any(axis=0).sum()} of 8"


def row(names, arguments):
    caught, bystanders = {kind: [] for kind in faults.KINDS}, []
    with _parts.muting(*names):
        for table in read_tables(*arguments):
            values, known = faults.inject(faults.varying(table))
            raised = faults.alarms(values, table.period)
            bystanders += [np.delete(raised[own.row], own.series).any() for own in known]
            for kind, hits in faults.caught(raised, known).items():
                caught[kind] += hits
        shares = (f"{np.mean(hits):.0%}" for hits in (*caught.values(), bystanders))
        return [f"{nab.scores(arguments[0], RATE)[0]:.1f}", *shares, *nightly_job()]


def main(*arguments):
    faults.streamfill.Auto  # noqa: B018 (loading it lists its parts)
    parts = [[], *([name] for name in _parts.NAMES if name.startswith("anomaly "))]
    columns = "muted", "NAB", *faults.KINDS, "a neighbour is named", "night", "day"
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    with ProcessPoolExecutor(2) as pool:
        for names, cells in zip(parts, pool.map(row, parts, [arguments] * len(parts)), strict=True):
            label = f"`{names[0].replace(' ', '_')}`" if names else "Nothing"
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
