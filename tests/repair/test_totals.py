"""A repair added up by gap and by period, and looked at."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import streamfill
from streamfill._api.frames import stream_rows
from streamfill._repair.windows import sliding


def house(days=60, zone="Europe/Berlin"):
    """A load, its register, and both with gaps that cross midnights."""
    times = pd.date_range("2026-03-01", periods=24 * days, freq="h", tz=zone, name="at")
    random = np.random.default_rng(1)
    load = (2 + np.sin(times.hour * np.pi / 12)) * random.gamma(8, 1 / 8, len(times))
    truth = pd.DataFrame({"load": load, "register": 900 + np.cumsum(load)}, times)
    gaps = (np.arange(len(times)) % 67 > 52) & (np.arange(len(times)) < len(times) - 5)
    return truth, truth.mask(np.c_[gaps, np.roll(gaps, -20)])


def test_totals_are_exact_where_nothing_was_filled_and_honest_elsewhere():
    truth, seen = house()
    totals = streamfill.backfill(seen).totals("1d")
    assert list(totals) == ["at", "series", "total", "lower", "upper", "estimated"]
    true = truth.assign(register=truth.register.diff()).resample("D").sum()
    for name, rows in totals.groupby("series"):
        assert rows["at"].tolist() == true.index.tolist()
        np.testing.assert_allclose(rows.estimated, seen[name].isna().resample("D").mean())
        exact = (
            ~(seen[name].diff() if name == "register" else seen[name])[1:]
            .isna()
            .resample("D")
            .max()
        )
        np.testing.assert_allclose(
            rows[["total", "lower", "upper"]][exact.values].T, [true[name][exact]] * 3
        )
        inside = (rows.lower - 1e-9 <= true[name].values) & (true[name].values <= rows.upper + 1e-9)
        assert inside[~exact.values].mean() > 0.85
        assert (rows.upper - rows.lower).max() < 0.5 * true[name].mean()


def test_totals_are_the_sums_of_the_expected_values():
    seen = house()[1][["load"]]
    expected = streamfill.backfill(seen, statistic="mean").mean.load.resample("MS").sum()
    np.testing.assert_allclose(streamfill.backfill(seen).totals("1mo").total, expected)


def test_the_expected_value_of_a_symmetric_series_is_near_its_median_even_before_it_begins():
    seen = np.random.default_rng(0).normal(size=(2000, 2))
    seen[:700, 0] = np.nan
    result = streamfill.backfill(seen, statistic="mean")
    assert abs(result.mean[:700, 0].mean()) < 0.15
    assert result.upper.max() < 15


def test_gaps_are_listed_across_blocks_windows_and_absent_rows(monkeypatch):
    monkeypatch.setattr(stream_rows, "BLOCK", 5)
    monkeypatch.setattr(sliding, "WINDOW", 800)
    truth, seen = house()
    seen.iloc[600:640] = np.nan
    result = streamfill.backfill(seen.dropna(how="all").sample(frac=1, random_state=0))
    gaps = result.gaps()
    assert list(gaps) == ["series", "start", "end", "steps", "total", "lower", "upper"]
    assert gaps.start.is_monotonic_increasing
    for name, rows in gaps.groupby("series"):
        runs = seen.index[seen[name].isna()].to_series().groupby(seen[name].notna().cumsum())
        assert rows.start.tolist() == runs.min().tolist()
        assert rows.end.tolist() == runs.max().tolist()
        assert rows.steps.tolist() == runs.size().tolist()
    rows, hour = gaps[gaps.series == "register"], pd.Timedelta("1h")
    rises = truth.register[rows.end + hour].values - truth.register[rows.start - hour].values
    np.testing.assert_allclose(rows[["total", "lower", "upper"]].T, [rises] * 3)
    assert result.totals("1w").query("series == 'register'").total.sum() == pytest.approx(
        np.ptp(truth.register)
    )


def test_a_sentinel_a_glitch_and_a_reset_do_not_spoil_a_total():
    truth, seen = house(zone=None)
    seen.iloc[10, 0], seen.iloc[300, 1] = -9999, 0
    seen.iloc[1000:, 1] -= truth.register.iloc[999]
    totals = streamfill.backfill(seen).totals("1y")
    np.testing.assert_allclose(totals.total, truth.load.sum(), rtol=0.02)


def test_a_gap_that_is_left_empty_has_no_total():
    seen = house(10)[1][["load"]]
    result = streamfill.backfill(seen, max_fill=3)
    assert not result.filled.any(axis=None)
    assert result.gaps().total.isna().all()
    assert (
        result.totals("1d").total.isna().tolist() == seen.load.isna().resample("D").max().tolist()
    )


def test_streams_polars_and_arrays():
    seen = house(10, None)[1].reset_index()
    both = pd.concat([seen.assign(site="a"), seen[:100].assign(site="b")])
    totals = streamfill.backfill(pl.from_pandas(both), time="at", by="site").totals("1d")
    assert totals.columns[:3] == ["site", "at", "series"]
    assert totals["site"].to_list() == ["a"] * 20 + ["b"] * 10
    plain = streamfill.backfill(seen.load.to_numpy())
    assert plain.totals(100).step.tolist() == [0, 100, 200]
    assert plain.gaps().start[0] == 53
    with pytest.raises(ValueError, match="'1d' is a duration"):
        plain.totals("1d")
    assert streamfill.backfill([1.0, 2.0]).gaps().empty


def test_a_repair_is_short_to_print_and_can_be_drawn_and_pickled():
    seen = house(10)[1].rename(columns={"load": "$load^$"})
    shares = []
    result = streamfill.backfill(seen, progress=shares.append)
    assert shares[-1] == 1
    assert repr(result).splitlines()[2] == "  'register': 42 filled (17.5%), counter"
    assert result.filled.equals(seen.isna())
    figure = result.plot()
    figure.canvas.draw()
    assert [axes.get_title("left") for axes in figure.axes][1:3] == ["a gap of 14 steps"] * 2
    pyplot.close(figure)
    with pytest.raises(ValueError, match="no series 'lod'"):
        result.plot("lod")
    assert pickle.loads(pickle.dumps(result)).gaps().equals(result.gaps())


def test_pool_keeps_names():
    draws = streamfill.backfill(house(10)[1], draws=4, seed=0).draws
    means, variances = [d.mean() for d in draws], [d.var() / len(d) for d in draws]
    for given in (means, variances), (pd.DataFrame(means), pd.DataFrame(variances)):
        pooled = streamfill.pool(*given)
        assert pooled.upper.index.tolist() == ["load", "register"]
        assert pooled.mean["load"] == pytest.approx(np.mean([mean["load"] for mean in means]))
    with pytest.raises(ValueError, match="same names"):
        streamfill.pool(means, [variance[::-1] for variance in variances])
