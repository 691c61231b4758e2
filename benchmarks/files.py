"""The commands from CSV to CSV, beside pandas and the library by hand, each as a process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from feeds import race, table, verdict

ROWS = 100_000
COMMAND = str(Path(sys.executable).with_name("streamfill"))
BY_HAND = """
import pandas, streamfill
frame = pandas.read_csv("in.csv", index_col=0)
{}.to_csv("out.csv")
"""
LIBRARY = {
    "run": "streamfill.Auto(24).fill_many(frame)",
    "backfill": "streamfill.backfill(frame, period=24).mean",
}


def write(folder, rows):
    times = pd.date_range("1900-01-01", periods=rows, freq="h", name="time")
    pd.DataFrame(table(rows).round(4), times).add_prefix("s").to_csv(Path(folder, "in.csv"))


def call(folder, *words):
    """Seconds, and the peak of memory in GB."""
    start = time.perf_counter()
    process = subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def main():
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        write(small, ROWS), write(large, 10 * ROWS)
        for name, library in LIBRARY.items():
            ours = COMMAND, name, "in.csv", "-o", "out.csv", "--period", "24"
            theirs = sys.executable, "-c", BY_HAND.format(library)
            seconds = race({w: lambda w=w: call(small, *w) for w in (ours, theirs)}, 3)
            print(f"{name} on {ROWS:,} rows: by hand {seconds[theirs]:.1f} s")
            verdict(
                f"  the command, {seconds[ours]:.1f} s",
                seconds[ours] / seconds[theirs],
                at_most=1,
                unit="x",
            )
            longer, memory = call(large, *ours)
            verdict("  ten times the rows", longer / seconds[ours], at_most=12, unit="x")
            verdict("  their memory", memory, at_most=1, unit="GB")


if __name__ == "__main__":
    main()
