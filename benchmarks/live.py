"""Speed of the live models, as ratios to River and statsmodels in the same run."""

import functools
import resource
import time
from datetime import UTC, datetime, timedelta

import numpy as np
from feeds import race, statsmodels_level, table, ticks, verdict
from river.time_series import SNARIMAX
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import streamfill

ROWS = 5_000


def daily_auto():
    return streamfill.Auto(period=24)


def river_loop(feed):
    models = {name: SNARIMAX(p=3, d=0, q=0) for name in feed[0]}
    for tick in feed:
        for name, value in tick.items():
            guess = models[name].forecast(1)[0]
            models[name].learn_one(guess if value is None else value)
    return list(models.values())


def streamfill_loop(model, feed):
    for tick in feed:
        model.fill_one(tick)
        model.learn_one(tick)
        model.predict_one()


def against(peer, contestant, models, job):
    entrants = {model: functools.partial(contestant, model) for model in models}
    seconds = race({"peer": peer, **entrants})
    print(f"{job}: the peer takes {seconds['peer'] / ROWS * 1e6:.1f} us a row")
    for model, target in models.items():
        what = f"  {model.__name__}, {seconds[model] / ROWS * 1e6:.1f} us"
        verdict(what, seconds["peer"] / seconds[model], at_least=target, unit="x")


def through_the_engine(feed):
    times = (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=step) for step in range(len(feed)))
    timed = [{"time": at.isoformat(), "values": tick} for at, tick in zip(times, feed, strict=True)]

    def push_all(**settings):
        engine = streamfill.Engine(streamfill.Settings(step="1h", **settings))
        for tick in timed:
            engine.push(tick)

    print("Engine.push with a step and ISO times, over the bare model's tick")
    for model, settings in (daily_auto, {"period": 24}), (streamfill.MIWDLM, {"model": "miw"}):
        seconds = race(
            {
                "bare": lambda m=model: streamfill_loop(m(), feed),
                "engine": functools.partial(push_all, **settings),
            }
        )
        what = f"  {model.__name__}, {seconds['engine'] / ROWS * 1e6:.1f} us"
        verdict(what, seconds["engine"] / seconds["bare"], at_most=1.3, unit="x")


def far_ahead(feed, horizon=48):
    """Two models take turns, since a model that is asked again reuses its pretrained forecast."""
    peers, models = river_loop(feed), [daily_auto(), daily_auto()]
    for model, ticks_seen in zip(models, (feed, feed[1:]), strict=True):
        streamfill_loop(model, ticks_seen)

    def forecast(model):
        return model.forecast(horizon, with_interval=True)

    contestants = {
        "peer": lambda: [[peer.forecast(horizon) for peer in peers] for _ in range(100)],
        "after a tick": lambda: [forecast(models[turn % 2]) for turn in range(100)],
        "asked again": lambda: [forecast(models[0]) for _ in range(100)],
    }
    seconds = race(contestants)
    print(f"forecast({horizon}): ten River SNARIMAX take {seconds['peer'] * 1e4:.0f} us")
    for name in "after a tick", "asked again":
        what = f"  Auto with intervals {name}, {seconds[name] * 1e4:.0f} us"
        verdict(what, seconds["peer"] / seconds[name], at_least=5, unit="x")


def million_ticks(make, feed):
    young, old, memory = make(), make(), []
    for _ in range(1_000_000 // len(feed)):
        streamfill_loop(old, feed)
        memory.append(resident_megabytes())
    loops = {model: functools.partial(streamfill_loop, model, feed) for model in (young, old)}
    seconds = race(loops)
    slowdown = seconds[old] / seconds[young]
    verdict(f"  {make.__name__}, cost of a tick over a new model's", slowdown, at_most=1.2)
    verdict(f"  {make.__name__}, growth in memory", memory[-1] - memory[0], at_most=1, unit="MB")


def resident_megabytes():
    with open("/proc/self/statm") as status:  # noqa: PTH123
        return int(status.read().split()[1]) * resource.getpagesize() / 1e6


def slowest_ticks(feed):
    """The least time of each tick over five runs, which leaves out the machine's own pauses."""
    least = np.full(len(feed), np.inf)
    for _ in range(5):
        model, stamps = streamfill.Auto(), [time.perf_counter()]
        for tick in feed:
            streamfill_loop(model, [tick])
            stamps.append(time.perf_counter())
        least = np.minimum(least, np.diff(stamps))
    return np.quantile(least, 0.999) / np.median(least), np.quantile(np.diff(stamps), [0.999, 0.5])


def auto_at_scale(feed):
    print("Auto")
    least, (tail, median) = slowest_ticks(ticks(table(20_000)))
    verdict(
        "  99.9th percentile tick over the median, in one run", tail / median, at_most=10, unit="x"
    )
    verdict("  the same, with each tick's least time in five runs", least, at_most=10, unit="x")
    feeds = {width: ticks(table(1500, width)) for width in (20, 200)}
    seconds = race({w: lambda f=f: streamfill_loop(daily_auto(), f) for w, f in feeds.items()}, 5)
    verdict("  200 series over 20", seconds[200] / seconds[20], at_most=15, unit="x")
    streamfill_loop(model := daily_auto(), feed)
    verdict("  saved state, period 24", len(model.to_bytes()) / 1000, at_most=110, unit="KB")


def joining(width=5_000):
    model, usual, joined = daily_auto(), [], []
    for step, tick in enumerate(ticks(table(60, width, missing=0))):
        known = dict(list(tick.items())[: width - 5 + max(step - 45, 0) // 3 + (step > 45)])
        start, size = time.perf_counter(), len(model.series)
        model.learn_one(known)
        (joined if len(known) > size else usual).append(time.perf_counter() - start)
    ratio = np.median(joined[1:]) / np.median(usual[-10:])
    verdict(
        f"  a tick in which one of {width:,} series joins, over a usual one",
        ratio,
        at_most=2,
        unit="x",
    )


def main():
    values = table(ROWS)
    feed = ticks(values)
    against(
        lambda: river_loop(feed),
        lambda model: streamfill_loop(model(), feed),
        {streamfill.Auto: 4, daily_auto: 4, streamfill.MIWDLM: 12, streamfill.PSPP: 8},
        "fill_one + learn_one + predict_one, against ten River SNARIMAX",
    )
    against(
        statsmodels_level(KalmanFilter, values).filter,
        lambda model: model().fill_many(values),
        {streamfill.MIWDLM: 6, streamfill.PSPP: 3},
        "fill_many, against statsmodels' Kalman filter",
    )
    through_the_engine(feed)
    far_ahead(feed)
    auto_at_scale(feed)
    joining()
    print("A million ticks")
    for model in streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP:
        million_ticks(model, feed)


if __name__ == "__main__":
    main()
