"""A vector autoregression, fitted to a table with holes by EM, that fills them from both sides."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from ..._jit import WIDTH, load, multiply_add, parallel_entry, pick, pin, splat, store
from ..._numerics.gaps import Estimate, blurred
from ..._types import Array, Floats, Mask
from . import equations, unknowns
from .seasons import Seasons

SEGMENT = 128  # rows that share a correlation matrix
CROSS = 0.15  # prior sd of a coefficient on another series' last value
SIGNAL, FLAT = 0.3, 1e3  # that of one on a seasonal profile; and of any, if none is shrunk
LOCAL, LOCAL_SEGMENTS = 0.5, 2.0  # the share of the nearby segments in a correlation; their span
FAST, SLOW = 15, 301  # rows behind the recent and the usual volatility
NOW, CALM = 0.15, 0.2  # a residual's share in its own volatility; the usual one's in any
QUIETEST = 3e-5  # the least noise sd, in sds of the series


@dataclass(frozen=True)
class Form:
    """What an autoregression looks like, and how much its noise may vary."""

    own_lags: int  # 0 is the random walk, with nothing to fit
    cross_lags: int = 0
    individual: float = 0.0  # how far a series' volatility is its own, and not the table's
    drifting: bool = True  # whether volatility and correlation change at all
    shrunk: bool = True  # toward the random walk


class Autoregression:
    """Works on standardised values. `fill` is the E-step and `refit` the M-step."""

    def __init__(self, form: Form, guess: Floats, seasons: Seasons) -> None:
        self.form, self.filled, self._seasons = form, guess.copy(), seasons
        rows, p = guess.shape
        self._order = max(form.own_lags, 1)
        self._lags = np.zeros((self._order + 1, p, p))
        self._lags[0], self._lags[1] = np.eye(p), -np.eye(p)
        self._cross_lags = form.cross_lags  # of the fit so far, which may have an earlier form
        self._offsets: Floats = np.zeros((rows, p))
        self._weights: Floats = np.ones((rows, p))
        self._sd: Floats = np.ones((rows, p))
        self._correlations = np.tile(np.eye(p), (-(-rows // SEGMENT), 1, 1))
        self._sums: unknowns.Problem | None = None

    def change_form(self, form: Form) -> None:
        """Go on from the fit so far, with another form of the same order."""
        self.form = form
        self._weights = self._row_weights(self._sd)

    def start(self, missing: Mask) -> None:
        """A first fit, from the rows that have no holes if there are enough of them."""
        holes = np.sum(self._lagged(missing), axis=0)
        clean = (holes == 0) & ((holes == 0).sum(axis=0) > 15 * (self._order + 2))
        usable = np.where(clean.any(axis=0), clean, ~missing)
        self._weights = usable * 1.0 if self.form.cross_lags == 0 else np.ones_like(self._sd)
        change = np.diff(self.filled, axis=0, prepend=self.filled[:1])
        self._sd[:] = _root_mean_square(change, usable)
        if self.form.own_lags:
            signals = self._signals()
            for _ in range(2):
                self._regress(self._weights / self._sd, signals)
                self._sd[:] = _root_mean_square(self._residuals(), usable)
        self._weights = self._row_weights(self._sd)
        standard = np.clip(self._residuals() / self._sd, -4, 4) * usable
        self._correlations[:] = _as_correlation(standard.T @ standard, len(standard))

    def show(self, values: Floats) -> Mask:
        """Go on with other cells known. Returns which are missing."""
        missing: Mask = np.isnan(values)
        np.copyto(self.filled, values, where=~missing)
        return missing

    def surprises(self, missing: Mask) -> Floats:
        """The standardised one-step errors, or 0 for a missing cell."""
        return np.where(missing, 0.0, self._residuals() / self._sd)

    def fill(self, missing: Mask, noise: Floats | None = None, *, last: bool = False) -> Estimate:
        """Solve for the missing cells. `noise` has a row of normals for each draw.

        The `last` fill spares the sums that a `refit` needs.
        """
        # A noiseless table can make the equations too stiff to factorise. A closer tie cures that.
        far, stiffness = 10 * np.ptp(self.filled) + 10, self._sd.min() ** -2
        for tie in 1e-6, 1e-11 * stiffness, 1e-7 * stiffness, 1e-3 * stiffness, 1e6 * stiffness:
            problem = self._problem(missing, tie)
            shocks = np.empty((0, len(problem.shift))) if noise is None else noise.copy()
            unknowns.solve(pin(problem), shocks, not last)
            if (np.abs(problem.shift) < far).all() and (problem.uncertainty < 1e12).all():
                break
        cells = problem.row * missing.shape[1] + problem.series
        self.filled.reshape(-1)[cells] += problem.shift
        std, draws = np.zeros_like(self.filled), np.tile(self.filled, (len(shocks), 1, 1))
        std.reshape(-1)[cells] = np.sqrt(problem.uncertainty)
        draws.reshape(len(draws), std.size)[:, cells] += shocks
        self._sums = problem._replace(factor=std[:0])
        return Estimate(self.filled.copy(), std, draws)

    def refit(self) -> None:
        assert self._sums is not None
        standard = self._residuals() / self._sd
        squares = standard**2 + self._sums.variance.clip(0)
        squares[0] = squares[min(1, len(squares) - 1)]
        self._learn_correlations(standard)
        if self.form.own_lags:
            extra = self._sums.products + self._sums.products.T
            self._regress(self._weights, self._signals(), extra)
        self._sd = self._volatility(squares * self._sd**2)
        self._weights = self._row_weights(self._sd)

    def improve(self, missing: Mask, rounds: int = 1) -> None:
        for _ in range(rounds):
            self.fill(missing)
            self.refit()

    def deviance(self) -> float:
        """-2 log likelihood of the completed table, but for a constant, if nothing drifts."""
        logdet = np.linalg.slogdet(self._correlations[0]).logabsdet
        return float(len(self._sd) * (logdet + 2 * np.log(self._sd[0]).sum()))

    def _lagged(self, table: Array, layout: Literal["C", "F"] = "C") -> list[Floats]:
        padded = np.empty((self._order + len(table), table.shape[1]), order=layout)
        padded[: self._order], padded[self._order :] = table[:1], table
        return [padded[self._order - lag :][: len(table)] for lag in range(self._order + 1)]

    def _residuals(self) -> Floats:
        residuals, own = -self._offsets, self._lags.diagonal(0, 1, 2).copy()
        shared = self._lags[1 : 1 + self._cross_lags].mT.copy()
        own[1 : 1 + self._cross_lags] = 0.0
        _add_lags(residuals, self.filled, own, shared)
        return residuals

    def _problem(self, missing: Mask, tie: float) -> unknowns.Problem:
        (rows, p), order = missing.shape, self._order
        row, series = np.divmod(np.flatnonzero(missing), p)
        first = np.bincount(row + 1, minlength=rows + 1).cumsum()
        width = first[np.minimum(row + order + 1, rows)] - np.arange(len(row))
        widest = -(-max(width.max(initial=0), p) // WIDTH) * WIDTH
        factor = np.zeros((len(row), widest))
        factor[:, 0] = tie  # of each cell to its guess, for one that no equation reaches
        return unknowns.Problem(
            first=first,
            row=row,
            series=series,
            width=width,
            lags=self._lags,
            cross_lags=self._cross_lags,
            residuals=self._residuals() / self._sd,
            inverse_sd=1 / self._sd,
            precisions=np.linalg.inv(self._correlations).astype(float),
            weights=self._weights,
            segment=SEGMENT,
            factor=factor,
            shift=np.zeros(len(row)),
            uncertainty=np.zeros(len(row)),
            products=np.zeros(((order + 1) * p,) * 2),
            residual_cov=np.zeros_like(self._correlations),
            variance=np.zeros((rows, p)),
            places=np.zeros(widest, np.int64),
            own=np.zeros(widest),
            shared=np.zeros((widest, p)),
            design=np.zeros((p, widest)),
            weighted=np.zeros((p, widest + WIDTH)),
            local=np.zeros((widest, widest)),
            pull=np.zeros((1, widest)),
            window=np.zeros((2 * widest, 2 * widest)),
        )

    def _signals(self) -> list[Floats]:
        """Own regressors that count as known: a constant, and the seasonal profiles."""
        signals = [np.ones_like(self.filled, order="F")]
        for index, period in enumerate(self._seasons.periods):
            if len(self.filled) >= 2.5 * period:
                profile = self._seasons.profile(self.filled, period)
                signals += self._lagged(profile, "F")[: 3 - min(index, 1)]
        return signals

    def _regress(self, roots: Floats, signals: list[Floats], extra: Floats | None = None) -> None:
        """Ridge regression for each series. `roots` are the square roots of the rows' weights."""
        form, p, order = self.form, self.filled.shape[1], self._order
        size, weights = order + 1 + len(signals), roots[order:].T.copy()
        terms = np.empty((size, *weights.shape))
        for term, table in zip(terms, self._lagged(self.filled, "F") + signals, strict=True):
            np.multiply(table[order:].T, weights, out=term)
        if form.cross_lags:
            flat = terms.reshape(size * p, -1)
            sums = flat @ flat.T
        else:
            sums, by_term = np.zeros((size, p, size, p)), terms.transpose(1, 0, 2)
            sums[:, range(p), :, range(p)] = by_term @ by_term.mT
            sums = sums.reshape(size * p, -1)
        if extra is not None:
            sums[: len(extra), : len(extra)] += extra
        noise = np.sqrt(_means((roots * self._sd) ** 2) + 1e-30)
        # With cross terms the equations are solved together, weighted by the errors' precision.
        correlation = self._correlations.mean(axis=0) if form.cross_lags else np.eye(p)
        precision = np.linalg.inv(correlation) / np.outer(noise, noise)
        slopes, cross = equations.solve(sums, precision, self._prior(size - 1))
        self._lags[1:] = -slopes[:order, :, None] * np.eye(p)
        self._lags[1 : 1 + form.cross_lags] -= cross
        self._cross_lags = form.cross_lags
        self._offsets = np.ascontiguousarray(sum(map(np.multiply, slopes[order:], signals)))

    def _prior(self, terms: int) -> equations.Prior:
        """A slope on another series is as large as the ratio of their steps makes it likely."""
        lags, p = np.c_[1 : 1 + self.form.cross_lags], self.filled.shape[1]
        if not self.form.shrunk:
            return equations.Prior(np.full(terms, FLAT), np.ones(p), np.full((len(lags), p), FLAT))
        moves = _root_mean_square(np.diff(self.filled, axis=0))
        prior = np.where(np.arange(terms) < self._order, 1.0, SIGNAL)
        return equations.Prior(prior, moves, CROSS / moves / lags)

    def _learn_correlations(self, standard: Floats) -> None:
        assert self._sums is not None
        rows, p = standard.shape
        if self.form.drifting:
            standard = standard / np.sqrt(np.maximum(_means(standard.T**2) / 2, 1))[:, None]
        padded = np.zeros((len(self._correlations), SEGMENT, p))
        padded.reshape(-1, p)[1:rows] = standard[1:]
        sums = padded.transpose(0, 2, 1) @ padded + self._sums.residual_cov
        overall = _as_correlation(sums.sum(axis=0), rows)
        self._correlations = np.tile(overall, (len(sums), 1, 1))
        if self.form.drifting and len(sums) > 4:
            local = _as_correlation(ndimage.gaussian_filter1d(sums, LOCAL_SEGMENTS, axis=0), rows)
            self._correlations += LOCAL * (local - overall)

    def _volatility(self, squares: Floats) -> Floats:
        """The noise sd of each cell, from the expected squared residuals around it."""
        usual = np.maximum(_means(squares), QUIETEST**2)
        if not self.form.drifting:
            return np.tile(np.sqrt(usual), (len(squares), 1))
        sizes = np.sqrt(squares)
        slow = 0.8 * np.abs(blurred(sizes, SLOW)) + 0.2 * _means(sizes) + QUIETEST
        individual = NOW * sizes + (1 - NOW) * np.abs(blurred(sizes, FAST))
        common = _means((individual / slow).T)[:, None]
        recent = self.form.individual * individual + (1 - self.form.individual) * common * slow
        sd = np.sqrt(CALM * slow**2 + recent**2)
        scale = np.sqrt(_means(np.minimum(squares / sd**2, 30)))
        floored: Floats = np.maximum(sd * scale, QUIETEST)
        return floored

    def _row_weights(self, sd: Floats) -> Floats:
        """With cross terms the equations share their weights, so that their errors agree."""
        if not self.form.cross_lags:
            return 1 / sd
        common = _means((sd / _means(sd)).T)[:, None]
        return np.repeat(1 / common, sd.shape[1], axis=1)


@parallel_entry
def _add_lags(sums: Floats, table: Floats, own: Floats, shared: Floats) -> None:
    """`own` is [lags, series] from lag 0, and `shared` is [lags, from, to] from lag 1."""
    for j in range(0, table.shape[1], WIDTH):
        for t in range(table.shape[0]):
            total = load(sums, t, j)
            for lag in range(own.shape[0]):
                total = multiply_add(load(own, lag, j), load(table, max(t - lag, 0), j), total)
            for lag in range(shared.shape[0]):
                part, row = splat(0.0), max(t - lag - 1, 0)
                for i in range(table.shape[1]):
                    part = multiply_add(pick(table, row, i), load(shared[lag], i, j), part)
                total += part
            store(sums, t, j, total)


def _root_mean_square(values: Floats, where: Mask | None = None) -> Floats:
    counts = len(values) if where is None else where.sum(axis=0)
    squares = np.einsum("tj,tj->j", values if where is None else values * where, values)
    size: Floats = np.sqrt(squares / np.maximum(counts, 1))
    return np.maximum(size, QUIETEST)


def _means(table: Floats) -> Floats:
    """Of each column. On a narrow table `mean` takes ten times as long."""
    means: Floats = np.ones(len(table)) @ table / len(table)
    return means


def _as_correlation(sums: Floats, rows: int) -> Floats:
    p = sums.shape[-1]
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", sums), 1e-12))
    shrink = 1 - min(1e-6 + (p / (rows + p)) ** 2, 0.5)
    correlation: Floats = shrink * sums / (scale[..., :, None] * scale[..., None, :])
    correlation[..., range(p), range(p)] = 1.0
    return correlation
