"""Multiple imputation by forward filtering and backward sampling (Oh)."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.random import Generator

from ..._jit import pin
from ..._numerics.gaps import Estimate, interpolated
from ..._types import Floats
from ..candidates.seasons import Seasons
from . import gibbs, local_level
from .diagnostics import Diagnostics, diagnose

CHAINS, WARM_UP, KEPT = 4, 30, 80  # fixed, so that a seed gives one result on any machine
MEMORY = 60  # the least number of rows behind a covariance; five for each series, if that is more
PERSISTENCES = 1.0, 0.99, 0.97, 0.93, 0.85  # of a level, toward the mean and the seasons
WATCHED = 200  # cells whose chains are checked


class Sampler:
    """One chain, on standardised values."""

    def __init__(
        self, values: Floats, gain: float, sigma: Floats, random: Generator, kept: float = 1.0
    ):
        rows, p = values.shape
        self._random, self._dof = random, max(MEMORY, 5 * p)
        self.chain = gibbs.Chain(
            values=np.ascontiguousarray(values),
            noise_share=1.0 - gain,
            evolution_share=gain**2,
            discount=1.0 - 1.0 / self._dof,
            kept=kept,
            completed=interpolated(values).copy(order="C"),
            states=np.zeros((rows, p)),
            sigma=np.tile(sigma, (rows, 1, 1)),
            stored=np.zeros((rows, p, p)),
            errors=np.zeros((rows, p)),
            normals=np.zeros((3, rows, p)),
            root=np.zeros((p, p)),
            order=np.zeros(p, np.int64),
            panel=np.zeros((p, 2 * p + 1)),
            square=np.zeros((p, p)),
            vectors=np.zeros((2, p)),
        )
        self._pinned = pin(self.chain)

    def sweep(self, *, with_covariances: bool = True) -> Floats:
        """Draw the states and the missing values, and then the covariances."""
        root, p = self.chain.root, len(self.chain.root)
        self._random.standard_normal(out=self.chain.normals)
        root[:] = np.triu(self._random.standard_normal((p, p)), 1)  # Bartlett's factor
        root[range(p), range(p)] = np.sqrt(self._random.chisquare(self._dof - np.arange(p)))
        gibbs.sweep(self._pinned, with_covariances)
        return self.chain.completed


def repair(
    values: Floats, seasons: Seasons, draws: int, random: Generator
) -> tuple[Estimate, Diagnostics]:
    missing, base = np.isnan(values), seasons.mean_and_shapes(values)
    centred = values - base
    gain, sigma, persistence = local_level.fit(centred, PERSISTENCES)
    per_chain = -(-draws // CHAINS)
    kept = max(KEPT, 2 * per_chain)
    chosen = np.linspace(kept - 1, 0, per_chain, endpoint=False).astype(int).tolist()
    watched = np.unique(np.linspace(0, missing.sum() - 1, WATCHED).astype(int))
    abandoned = threading.Event()  # as by Ctrl-C, which only this thread hears of

    def run(stream: np.random.Generator) -> tuple[Floats, list[Floats], list[Floats]]:
        # Chains start far apart, or R-hat could not tell whether they have met.
        sampler = Sampler(centred, gain, sigma * stream.lognormal(0, 0.7), stream, persistence)
        sums, trace, saved = np.zeros((2, missing.sum())), [], []
        for index in range(-WARM_UP, kept):
            if abandoned.is_set():
                break
            cells = sampler.sweep()[missing]
            if index >= 0:
                sums += cells, cells**2
                trace.append(cells[watched])
                saved += [cells] * (index in chosen)
        return sums, trace, saved

    with ThreadPoolExecutor(min(CHAINS, os.cpu_count() or 1)) as pool:
        try:
            sums, traces, saved = zip(*pool.map(run, random.spawn(CHAINS)), strict=True)
        finally:
            abandoned.set()
    first, second = np.sum(sums, axis=0) / (CHAINS * kept)
    mean, std, tables = centred.copy(), np.zeros_like(values), np.tile(centred, (draws, 1, 1))
    mean[missing], std[missing] = first, np.sqrt(np.maximum(second - first**2, 0.0))
    for index, table in enumerate(tables):
        table[missing] = saved[index % CHAINS][index // CHAINS]
    return Estimate(mean + base, std, tables + base), diagnose(np.array(traces))
