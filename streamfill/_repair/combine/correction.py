"""Moving each cell's mixture by what the holdout shows of cells like it.

The weights are few, and serve any table. But the candidates are linear and aim at a mean. Where a
series jumps between levels or rests, a median or one end of the gap may be the better guess, and a
large holdout can teach a network when.
"""

from collections.abc import Sequence

import numpy as np

from ..._numerics.gaps import Estimate, beyond_ends
from ..._parts import Switch
from ..._types import Floats
from ..holdout import Places
from ..shrinkage import shrinkage
from .network import FOLDS, Network
from .surroundings import describe

_NETWORK = Switch("repair network")
STRETCH = 50  # rows, whose gaps are in one fold
FEWEST_CELLS, FEWEST_STRETCHES = 500, 3 * FOLDS
BENEFIT = 1.2  # the mean of all copies is better than the one copy that each fold judges


def correct(
    mixtures: list[Estimate],
    estimates: list[list[Estimate]],
    tables: list[Floats],
    places: Sequence[Places],
    periods: Sequence[float],
) -> None:
    """Changes the mixtures. A hidden cell is moved by a copy that never saw its stretch of rows."""
    (trial, final), hidden, inner = (
        mixtures,
        places[0].cells,
        places[1].cells & ~beyond_ends(tables[1]),
    )
    distinct, stretches = np.unique(places[0].starts[hidden] // STRETCH, return_inverse=True)
    few = len(stretches) < FEWEST_CELLS or len(distinct) < FEWEST_STRETCHES
    if few or not _NETWORK:
        return
    examples = describe(tables[0], hidden, estimates[0], trial, periods)
    asked = describe(tables[1], inner, estimates[1], final, periods)
    std, folds = trial.std[hidden] + 1e-9, stretches % FOLDS
    # Between the absolute error, which a few wild cells rule, and that in sds, which calm ones do.
    misses, worth = (tables[1] - trial.mean)[hidden] / std, np.sqrt(std)
    network = Network(examples.inputs, len(examples.guesses))
    network.learn(*examples, misses, worth, folds)
    unseen = network.answers(*examples)[folds, np.arange(len(folds))]
    share = min(BENEFIT * shrinkage(misses, unseen, worth, stretches), 1.0)
    trial.mean[hidden] += share * unseen * std
    final.mean[inner] += share * network.answers(*asked).mean(axis=0) * final.std[inner]
