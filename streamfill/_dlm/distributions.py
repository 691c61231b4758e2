"""The modified inverted Wishart and matrix-t distributions (Triantafyllopoulos, section 2.1)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from .._types import Floats
from .components import check_covariance


class MIW:
    """The modified inverted Wishart distribution MIW(S, N, v) of a p by p covariance.

    `N` holds each series' degrees of freedom, and `v` is p by default. It is the inverted Wishart
    with scale N^1/2 S N^1/2 and 2v + mean(N) - p - 1 degrees of freedom (Lemma 1).

    >>> MIW([[1.0, 0.5], [0.5, 1.0]], N=[4, 16]).mean().tolist()
    [[0.5, 0.5], [0.5, 2.0]]
    """

    def __init__(self, S: ArrayLike, N: ArrayLike, v: float | None = None) -> None:
        self.S: Floats = np.array(S, float, ndmin=2)
        p = len(self.S)
        if self.S.shape != (p, p) or np.shape(N) not in ((), (p,)):
            raise ValueError("S must be square, and N a number or one number for each of its rows")
        check_covariance(self.S, "S", definite=True)
        self.N: Floats = np.broadcast_to(N, p).astype(float)
        self.v = float(p if v is None else v)
        self._dof, self._scale = _as_inverted_wishart(self)
        if not (np.all(self.N > 0) and p - 1 < self._dof < np.inf):
            raise ValueError("N must be positive and finite, and 2v + mean(N) must exceed 2p")

    def logpdf(self, covariance: ArrayLike) -> float:
        """The log of density (5) at this `covariance`."""
        return float(self._inverted_wishart().logpdf(covariance))

    def mean(self) -> Floats:
        """Raises ValueError if there are too few degrees of freedom for one."""
        if self._dof <= len(self.S) + 1:
            raise ValueError("there are too few degrees of freedom for a mean")
        return self._scale / (self._dof - len(self.S) - 1)

    def marginal(self, series: Sequence[int]) -> "MIW":
        """The distribution of the block of the rows and columns `series` (Proposition 3)."""
        kept = np.asarray(series)
        v = self.v - len(self.N) + len(kept) + (self.N.mean() - self.N[kept].mean()) / 2
        return MIW(self.S[np.ix_(kept, kept)], self.N[kept], v)

    def sample(self, size: int, seed: int | Generator | None = None) -> Floats:
        """Draws from `seed`, as an array of shape (`size`, p, p)."""
        draws = self._inverted_wishart().rvs(size, random_state=np.random.default_rng(seed))
        return np.reshape(draws, (size, *self.S.shape))

    def _inverted_wishart(self) -> Any:
        from scipy import stats

        return stats.invwishart(self._dof, self._scale)


class MatrixT:
    """The distribution MT(f, Q, S, N, v) of an r by p matrix (Proposition 2).

    It is matrix normal with mean `f`, row covariance `Q` and a column covariance that follows
    `MIW(S, N, v)`.

    >>> MatrixT([[1.0, 2.0]], 1.0, [[1.0, 0.5], [0.5, 1.0]], N=9).sample(5, seed=0).shape
    (5, 1, 2)
    """

    def __init__(
        self, f: ArrayLike, Q: ArrayLike, S: ArrayLike, N: ArrayLike, v: float | None = None
    ) -> None:
        self._columns = MIW(S, N, v)
        self.S, self.N, self.v = self._columns.S, self._columns.N, self._columns.v
        self.f: Floats = np.array(f, float, ndmin=2)
        self.Q: Floats = np.array(Q, float, ndmin=2)
        if self.f.shape != (len(self.Q), len(self.S)) or self.Q.shape != (len(self.Q),) * 2:
            raise ValueError("f must have a row for each row of Q, and a column for each of S")
        check_covariance(self.Q, "Q", definite=True)

    def logpdf(self, y: ArrayLike) -> float:
        """The log of density (9) at `y`. The paper prints its constant partly upside down."""
        (r, p), dof, scale = self.f.shape, *_as_inverted_wishart(self._columns)
        error = np.reshape(y, (r, p)) - self.f
        updated = scale + error.T @ np.linalg.solve(self.Q, error)
        gammas = special.multigammaln((dof + r) / 2, p) - special.multigammaln(dof / 2, p)
        determinants = dof * _logdet(scale) - (dof + r) * _logdet(updated) - p * _logdet(self.Q)
        return float(gammas + (determinants - r * p * np.log(np.pi)) / 2)

    def mean(self) -> Floats:
        """A copy of `f`."""
        return self.f.copy()

    def marginal(self, series: Sequence[int]) -> "MatrixT":
        """The distribution of the columns `series`."""
        block = self._columns.marginal(series)
        return MatrixT(self.f[:, list(series)], self.Q, block.S, block.N, block.v)

    def sample(self, size: int, seed: int | Generator | None = None) -> Floats:
        """Draws from `seed`, as an array of shape (`size`, r, p)."""
        random = np.random.default_rng(seed)
        roots = np.linalg.cholesky(self._columns.sample(size, random))
        noise = random.standard_normal((size, *self.f.shape))
        draws: Floats = self.f + np.linalg.cholesky(self.Q) @ noise @ roots.transpose(0, 2, 1)
        return draws


def _as_inverted_wishart(of: MIW) -> tuple[float, Floats]:
    """Its degrees of freedom and its scale."""
    dof = 2 * of.v + float(of.N.mean()) - len(of.S) - 1
    return dof, of.S * np.sqrt(np.abs(np.outer(of.N, of.N)))


def _logdet(matrix: Floats) -> float:
    return float(np.linalg.slogdet(matrix).logabsdet)
