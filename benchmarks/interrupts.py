"""How long a long call takes to answer Ctrl-C."""

import contextlib
import functools
import signal
import time

from feeds import table, verdict

import streamfill

MOMENTS = 0.3, 0.9, 2.0  # seconds into the call


def delay(call, moment):
    """A call that ends before the signal counts as answering at once."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    start = time.perf_counter()
    with contextlib.suppress(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_REAL, moment)
        call()
        signal.setitimer(signal.ITIMER_REAL, 0)
    return max(time.perf_counter() - start - moment, 0.0)


def main():
    long, wide, model = table(300_000), table(1_500, 3_000), streamfill.Auto(24)
    model.fill_many(wide[:20])
    streamfill.MIWDLM().fill_many(table(10))
    calls = {
        "Auto.fill_many, 300,000 rows": lambda: streamfill.Auto().fill_many(long),
        "Auto.fill_many, 3,000 series": lambda: streamfill.Auto().fill_many(wide),
        "Auto.forecast, 3,000 series and steps": lambda: model.forecast(3_000),
        "MIWDLM.fill_many, 200 series": lambda: streamfill.MIWDLM(period=24).fill_many(
            wide[:, :200]
        ),
    }
    for method in "auto", "ffbs", "bridge":
        repair = functools.partial(streamfill.backfill, method=method, period=24)
        repair(table(300))  # compiles
        calls[f"backfill by {method}, 300,000 rows"] = functools.partial(repair, long)
        calls[f"backfill by {method}, 500 series"] = functools.partial(repair, wide[:, :500])
    print("The longest wait for Ctrl-C")
    for what, call in calls.items():
        verdict(f"  {what}", max(delay(call, moment) for moment in MOMENTS), at_most=1, unit="s")


if __name__ == "__main__":
    main()
