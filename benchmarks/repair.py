"""Speed of the repair methods, as ratios to statsmodels in the same run."""

import warnings

import numpy as np
from feeds import race, statsmodels_level, table, verdict
from statsmodels.tsa.api import DynamicFactorMQ
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

import streamfill
from streamfill._repair.methods import ffbs, local_level

ROWS = 5_000


def main():
    warnings.simplefilter("ignore")
    values, longer = table(ROWS), table(10 * ROWS)
    sampler = ffbs.Sampler(values, *local_level.fit(values)[:2], np.random.default_rng(0))
    smoother = statsmodels_level(SimulationSmoother, values).simulation_smoother()
    seconds = race({"peer": smoother.simulate, "sweep": sampler.sweep})
    print(
        f"One draw of statsmodels' simulation smoother: {seconds['peer'] / ROWS * 1e6:.1f} us a row"
    )
    what = f"  one FFBS sweep, {seconds['sweep'] / ROWS * 1e6:.1f} us"
    verdict(what, seconds["peer"] / seconds["sweep"], at_least=3, unit="x")
    factors = DynamicFactorMQ(values, factors=3, standardize=False)
    contestants = {
        "peer": lambda: factors.fit(maxiter=10, disp=False),
        "auto": lambda: streamfill.backfill(values),
        "longer": lambda: streamfill.backfill(longer),
    }
    seconds = race(contestants, 3)
    print(f"DynamicFactorMQ(factors=3).fit(maxiter=10): {seconds['peer']:.1f} s")
    what = f"  backfill, {seconds['auto']:.2f} s"
    verdict(what, seconds["peer"] / seconds["auto"], at_least=4, unit="x")
    verdict("  ten times the rows", seconds["longer"] / seconds["auto"], at_most=12, unit="x")


if __name__ == "__main__":
    main()
