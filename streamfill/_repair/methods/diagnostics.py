"""Whether Markov chains have mixed, and Rubin's rule for what is computed from their draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._core.answers import LEVEL, quantiles
from ..._types import Floats

POOR_R_HAT, POOR_SAMPLE_SIZE = 1.1, 50


class Diagnostics(NamedTuple):
    """Over a sample of the missing cells: the largest split R-hat, and the least effective size."""

    r_hat: float
    effective_size: float

    @staticmethod
    def worst(checks: Sequence["Diagnostics"]) -> "Diagnostics | None":
        r_hats, sizes = [c.r_hat for c in checks], [c.effective_size for c in checks]
        return Diagnostics(max(r_hats), min(sizes)) if checks else None

    @property
    def poor(self) -> bool:
        return not (self.r_hat <= POOR_R_HAT and self.effective_size >= POOR_SAMPLE_SIZE)


def diagnose(traces: Floats) -> Diagnostics:
    """From [chains, sweeps, cells], as in Gelman et al., Bayesian Data Analysis, section 11.4."""
    length = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :length], traces[:, -length:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-300
    total = within * (length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1)
    lags = range(1, length)
    variogram = [np.mean((halves[:, lag:] - halves[:, :-lag]) ** 2, axis=(0, 1)) for lag in lags]
    correlations = np.vstack([np.ones_like(total), 1 - np.array(variogram) / (2 * total)])
    pairs = correlations[: length // 2 * 2].reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum(axis=0) - 1
    size = len(halves) * length / np.maximum(time, 0.5)
    return Diagnostics(float(np.sqrt(total / within).max()), float(size.min()))


class Pooled(NamedTuple):
    """A quantity over all completed tables. `missing_information` is the share lost to the gaps.

    mean, std, lower, upper
        The estimate, its standard error, and the ends of its interval.
    dof
        The degrees of freedom of the Student's t behind that interval.

    >>> round(float(pool([10.0, 12.0, 11.0], [1.0, 1.0, 1.0]).missing_information), 2)
    0.67
    """

    mean: Any
    std: Any
    lower: Any
    upper: Any
    dof: Any
    missing_information: Any


def pool(estimates: ArrayLike, variances: ArrayLike, *, level: float = LEVEL) -> Pooled:
    """Rubin's rule, from a quantity's `estimates` and their `variances` in M completed tables.

    The first axis is M. Further axes are separate quantities, which keep their pandas names.
    `level` is the chance that the interval should have of holding the truth.

    >>> pooled = pool([10.0, 12.0, 11.0], [1.0, 1.0, 1.0])
    >>> float(pooled.mean), round(float(pooled.std**2), 3)
    (11.0, 2.333)
    """
    like, other = _labelled(estimates), _labelled(variances)
    if like is not None and other is not None and not like.index.equals(other.index):
        raise ValueError("the estimates and the variances must have the same names, in order")
    estimates, variances = np.asarray(estimates, float), np.asarray(variances, float)
    quantiles(level)
    if estimates.ndim == 0 or len(estimates) < 2 or estimates.shape != variances.shape:
        raise ValueError("pool needs estimates from two or more tables, and a variance for each")
    if not (np.isfinite(estimates).all() and np.all((variances >= 0) & np.isfinite(variances))):
        raise ValueError("estimates must be finite, and variances finite and not negative")
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = between / np.maximum(total, 1e-300)
    dof = (count - 1) / np.maximum(share, 1e-100) ** 2  # (M - 1)(1 + 1/r)^2
    mean, half = estimates.mean(axis=0), special.stdtrit(dof, 0.5 + level / 2) * np.sqrt(total)
    lost = share + 2 * (1 - share) / (dof + 3)
    parts = mean, np.sqrt(total), mean - half, mean + half, dof, lost
    return Pooled(
        *(part if like is None else like.astype(float).fillna(0) * 0 + part for part in parts)
    )


def _labelled(values: Any) -> Any:
    """The first of the M, if it is a pandas object."""
    if getattr(values, "ndim", 0) == 2 and hasattr(values, "iloc") and len(values):
        return values.iloc[0].rename(None)
    first = values[0] if isinstance(values, list | tuple) and values else None
    if hasattr(first, "iloc") and not all(one.axes[-1].equals(first.axes[-1]) for one in values):  # type: ignore[union-attr]
        raise ValueError("each table must give the same names, in the same order")
    return first if hasattr(first, "iloc") else None
