"""Conditioning a Gaussian forecast of p series, and n states behind it, on a partial vector."""

from typing import Protocol

from .._jit import kernel
from .._types import Floats, Ints
from .linalg import add_product, add_row, clear, copy, whiten


class Workspace(Protocol):
    @property
    def observed(self) -> Ints: ...  # [p] the observed series, o
    @property
    def error(self) -> Floats: ...  # [p] e
    @property
    def innovation_cov(self) -> Floats: ...  # [p, p] Q, the covariance of e
    @property
    def cross(self) -> Floats: ...  # [p, n] C, the covariance of e with the states
    @property
    def reach(self) -> Floats: ...  # [p] g, such that g V g is the part of Q that is new
    @property
    def weight(self) -> Floats: ...  # [p] spare
    @property
    def target(self) -> Floats: ...  # [p, p]
    @property
    def panel(self) -> Floats: ...  # [p, 4p + n + 1]


@kernel
def condition(work: Workspace, noise: Floats, count: int) -> None:
    """With Q_oo = L L' and V the noise covariance, the first `count` rows of the panel become

        [ L' | L^-1 e_o | L^-1 g V_o. | L^-1 | L^-1 Q_o. | L^-1 C_o. ]

    Every conditional mean and covariance is a product of two of these blocks.
    """
    p, n = work.cross.shape
    first = forecast_block(p, count)
    panel = work.panel[:count, : first + p + n]
    clear(panel)
    for row in range(count):
        j = work.observed[row]
        for column in range(count):
            panel[row, column] = work.innovation_cov[j, work.observed[column]]
        panel[row, count] = work.error[j]
        panel[row, count + 1 + p + row] = 1.0
    for row in range(count):
        j = work.observed[row]
        add_row(panel[:, count + 1 : count + 1 + p], row, work.reach[j], noise, j)
        add_row(panel[:, first : first + p], row, 1.0, work.innovation_cov, j)
        add_row(panel[:, first + p :], row, 1.0, work.cross, j)
    whiten(panel)


@kernel
def forecast_block(p: int, count: int) -> int:
    """The panel's column at which L^-1 Q_o. begins. L^-1 C_o. follows it."""
    return 2 * count + p + 1


@kernel
def left_out(work: Workspace, count: int, row: int) -> tuple[float, float]:
    """(Q^-1 e)_j and (Q^-1)_jj for the observed series j of this row.

    Their ratio is the error of its estimate from all others, whose precision is the second.
    """
    column = count + 1 + work.error.size + row
    weighted, precision = 0.0, 0.0
    for later in range(row, count):
        weighted += work.panel[later, column] * work.panel[later, count]
        precision += work.panel[later, column] ** 2
    return weighted, precision


@kernel
def complete_errors(work: Workspace, noise: Floats, count: int, trust: float) -> None:
    """The expected outer product of a whole, gap-free error, given the errors that were seen:

        T = V + V g (trust Q^-1 e e' Q^-1 - Q^-1) g V

    T is positive semi-definite, has mean V, and is e e' / g^2 when nothing is or was missing.
    """
    p = noise.shape[0]
    whitened = work.panel[:count, count + 1 : count + 1 + p]
    copy(work.target, noise)
    add_product(work.target, -1.0, whitened, whitened)
    expected = work.weight
    for j in range(p):
        expected[j] = 0.0
        for row in range(count):
            expected[j] += whitened[row, j] * work.panel[row, count]
    for i in range(p):
        for j in range(p):
            work.target[i, j] += trust * (expected[i] * expected[j])
