"""Moving each cell's estimate by what the rehearsal shows of cells like it.

The candidates are linear and aim at a mean. Where a series jumps between levels, rests, or rises
faster than it falls, a median or one end of the gap may be the better guess.
"""

import numpy as np

from ..._types import Floats, Ints
from .network import FOLDS, Network
from .surroundings import Described

STRETCH = 50  # rows, whose gaps are in one fold
FEWEST_CELLS, FEWEST_STRETCHES = 500, 3 * FOLDS
SHARES = np.linspace(0, 1, 21)
BENEFIT = 1.2  # the mean of all copies is better than the one copy that each fold judges


def has_enough(starts: Ints) -> bool:
    """Whether hidden cells, whose gaps begin at these rows, are enough to learn from."""
    return len(starts) >= FEWEST_CELLS and len(np.unique(starts // STRETCH)) >= FEWEST_STRETCHES


def moves(
    tried: Described, truth: Floats, std: Floats, starts: Ints, wanted: Described
) -> tuple[Floats, Floats]:
    """For the hidden cells and for the real gaps, how many sds to add to the mixture.

    `truth` is how far the hidden values lie from it, in those sds. A hidden cell's move comes from
    a copy of the network that never saw its stretch of rows, and those moves decide how much of any
    move is taken.
    """
    stretches = np.unique(starts // STRETCH, return_inverse=True)[1]
    # Between the absolute error, which a few wild cells rule, and that in sds, which calm ones do.
    worth, folds = np.sqrt(std), stretches % FOLDS
    network = Network(tried.inputs, len(tried.guesses))
    network.learn(*tried, truth, worth, folds)
    unseen = network.answers(*tried)[folds, np.arange(len(folds))]
    share = _earned(truth, unseen, worth, stretches)
    return share * unseen, share * network.answers(*wanted).mean(axis=0)


def _earned(truth: Floats, guess: Floats, worth: Floats, stretches: Ints) -> float:
    """The best share of the guess, as far as its gain holds from one stretch to the next."""
    gains = worth * (np.abs(truth) - np.abs(truth - SHARES[:, None] * guess))
    best = gains.sum(axis=1).argmax()
    sums = np.bincount(stretches, gains[best])
    evidence = sums.sum() / (np.sqrt(sums @ sums) + 1e-300)
    return float(min(BENEFIT * SHARES[best], 1.0) * np.clip(evidence, 0.0, 1.0))
