"""The arrays of a dynamic linear model with p series and n states.

    y_t = B x_t + noise,  Var = V        x_t = G x_{t-1} + evolution,  Var = W

Means are in the data's units, less `origin`. Covariances are in units of each series' `scale`, so
they follow the scale as it is learned. Between ticks the state is the *predicted* one (a_t, R_t).
"""

from typing import NamedTuple

from .._series.buffers import Buffers
from .._series.state import Layer
from .._types import Floats, Ints

# The three partial rules of the MIW-DLM, then PSPP's models: V learned in units of the data's own
# scale, V learned as in section 4.3, and the scalar variance of section 3.3.
CONDITIONAL, PAPER, DROP, PSPP_SCALED, PSPP_MATRIX, PSPP_SCALAR = range(6)

VAGUE = 1e6  # prior variance of a state that nothing is known about, in noise variances


class Structure(NamedTuple):
    """What the components fix. G and B are sparse by rows: row i spans starts[i]:starts[i + 1]."""

    rule: int
    block: int  # states per series in the MIW-DLM (d)
    variance_discount: float
    row_variance: float  # the MIW-DLM's V_t, as a multiple of the identity
    scale_from_data: bool
    static: bool  # G = I
    transition_starts: Ints
    transition_columns: Ints
    transition: Floats
    design_starts: Ints
    design_columns: Ints
    design: Floats  # [rows of a matrix observation, entries]
    design_features: Ints  # the regressor that multiplies an entry, or -1
    owner: Ints  # [n] the series whose units a state is in
    role: Ints  # [n] states of one role evolve with the correlation of their series
    drift: Floats  # [n] evolution sd in one-step errors, or -1 for a level with a learned gain
    inflation: Floats  # [n] discount^-1/2
    ceiling: Floats  # [n] the variance at which discounting stops
    evolution: Floats  # explicit W: [d, d] in the MIW-DLM, [n, n] or empty in PSPP
    kronecker: Floats  # PSPP's K_0, or empty
    adaptive: Ints  # [p] whether the series' gain is learned


class Belief(NamedTuple):
    """What has been learned. These arrays are the saved state."""

    mean: Floats  # [n]
    covariance: Floats  # [n, n]
    complete: Floats  # the state covariance of a feed with no gaps, which discounts act on
    shared: Floats  # [d, d] the one P of the "paper" and "drop" rules
    noise: Floats  # [p, p] V; a correlation matrix wherever the scale is learned
    multiplier: Floats  # [1] PSPP's scalar variance, otherwise 1
    origin: Floats  # [p] NaN until the first observation
    scale: Floats  # [p] 0 until the series has moved
    dof: Floats  # [p] observations behind the scale (the diagonal of N)
    age: Floats  # [p] steps behind the correlations
    gain: Floats  # [p] the share of an error that moves the level
    gain_age: Floats  # [p]
    last_error: Floats  # [p] standardised
    feature_value: Floats  # [features] the last value seen
    feature_origin: Floats
    feature_scale: Floats


class Scratch(NamedTuple):
    loading: Floats  # [entries] B with this tick's regressors
    predicted: Floats  # [p] f_t, less the origin
    error: Floats  # [p] e_t / unit, 0 where missing
    unit: Floats  # [p] the scale, or a first guess at it
    places: Ints  # [p] 0, 1, ...
    observed: Ints  # [p] indices of the observed series
    seen: Ints  # [1] how many of them
    reach: Floats  # [p] see `conditioning.complete_errors`
    weight: Floats  # [p]
    amplitude: Floats  # [n]
    cross: Floats  # [p, n] B R
    spread: Floats  # [p, p] Q_t
    target: Floats  # [p, p]
    panel: Floats  # [p, 4p + n + 1] see `conditioning.condition`
    square: Floats  # [n, n]
    filtered: Floats  # [d, d] `shared`, as if every series had been seen
    share: Floats  # [1] u_t


class Dlm(NamedTuple):
    structure: Structure
    belief: Belief
    scratch: Scratch
    buffers: Buffers
    layer: Layer
