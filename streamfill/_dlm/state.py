"""The arrays of a dynamic linear model with p series and n states.

    y_t = B x_t + noise,  Var = V        x_t = G x_{t-1} + evolution,  Var = W

Means are in the data's units, less `origin`. Covariances are in units of each series' `scale`, so
they follow the scale as it is learned. Between ticks the state is the *predicted* one (a_t, R_t).
"""

from typing import NamedTuple

import numpy as np

from .._series.buffers import Buffers
from .._series.state import Layer
from .._state.schema import derived, learned, scratch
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
    robust: bool  # whether an outlier is taken for a jump of its own level
    static: bool  # G = I
    period: float  # of the first season, or 0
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
    """What has been learned. The models' priors set where it starts."""

    mean: Floats = learned("state")
    covariance: Floats = learned("state", "state")
    # The state covariance of a feed with no gaps, which discounts act on.
    complete: Floats = learned("complete", "complete")
    shared: Floats = learned("role", "role")  # the one P of the "paper" and "drop" rules
    # V; a correlation matrix wherever the scale is learned.
    noise: Floats = learned("series", "series", start=lambda shape: np.eye(shape[0]))
    multiplier: Floats = learned(1, start=1.0)  # PSPP's scalar variance
    origin: Floats = learned("series")  # NaN until the first observation
    scale: Floats = learned("series")  # 0 until the series has moved
    dof: Floats = learned("series")  # observations behind the scale (the diagonal of N)
    age: Floats = learned("series", start=4.0)  # steps behind the correlations, the prior's too
    gain: Floats = learned("series")  # the share of an error that moves the level
    gain_age: Floats = learned("series", start=10.0)
    last_error: Floats = learned("series")  # standardised
    low: Floats = learned("series", start=np.inf, rare=True)  # the range, in a robust model
    high: Floats = learned("series", start=-np.inf, rare=True)
    feature_value: Floats = learned("feature", start=np.nan)  # the last value seen
    feature_origin: Floats = learned("feature")
    feature_scale: Floats = learned("feature")


class Scratch(NamedTuple):
    loading: Floats = scratch("entry")  # B with this tick's regressors
    predicted: Floats = scratch("series")  # f_t, less the origin
    error: Floats = scratch("series")  # e_t / unit, 0 where missing
    unit: Floats = scratch("series")  # the scale, or a first guess at it
    places: Ints = derived(lambda axes: np.arange(len(axes["series"]), dtype=np.int64))
    observed: Ints = scratch("series", dtype=np.int64)  # indices of the observed series
    seen: Ints = scratch(1, dtype=np.int64)  # how many of them
    reach: Floats = scratch("series")  # see `conditioning.complete_errors`
    jump: Floats = scratch("series")  # the variance that an outlier adds to its level
    weight: Floats = scratch("series")
    amplitude: Floats = scratch("state")
    cross: Floats = scratch("series", "state")  # B R
    innovation_cov: Floats = scratch("series", "series")  # Q_t
    target: Floats = scratch("series", "series")
    panel: Floats = scratch("series", "panel")  # see `conditioning.condition`
    square: Floats = scratch("widest", "widest")
    filtered: Floats = scratch("role", "role")  # `shared`, as if every series had been seen
    share: Floats = scratch(1)  # u_t


class Dlm(NamedTuple):
    structure: Structure
    belief: Belief
    scratch: Scratch
    buffers: Buffers
    layer: Layer
