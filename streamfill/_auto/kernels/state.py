"""The arrays of `Auto`. Series are modelled in groups, and p is the size of one.

Inside a group a value y is z = base + (y - anchor) / unit, so nothing depends on the data's units.
An expert's state has m blocks of p: the last few z, newest first, and then a fast and a slow
running mean. Only the entries that a gap touches have any variance.

Scores and sums that need few digits are float32, to keep a saved stream small.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..._series.buffers import Buffers
from ..._series.state import Layer
from ..._types import Array, Floats, Ints, Records

WALK, OWN, JOINT = range(3)
EXPERTS = 3

FAST_RATE, SLOW_RATE = 0.15, 0.008  # of the two running means

# A term of a regression is state[PLUS] - state[MINUS] + signal[SIGNAL], where -1 is nothing.
# PRIOR says what its prior sd is a multiple of: 1, the noise, or the scale of a leader or of a
# regressor (>= 0).
PLUS, MINUS, SIGNAL, PRIOR = range(4)
AS_GIVEN, BY_NOISE, BY_LEADER = -1, -2, -3
CROSS_TERMS = 3  # the joint expert's first terms, which it takes from every series

# Rows of the signals: a constant, these for each season, and then these for each regressor.
SEASON_CHANGE, SEASON_LEVEL, SEASON_LAST_CHANGE, SEASON_SWING, SEASON_WAVES = range(5)
HARMONICS = 3
SEASON_SIGNALS, REGRESSOR_SIGNALS = SEASON_WAVES + 2 * HARMONICS, 3

LEADER_SIGNALS = 2  # last, where a series has a leader: that one's move, and its swing

FILLS, AHEAD, FAR = range(3)  # the two tasks of a step, and forecasts beyond the next
MEAN, STD, VARIANCE = 0, 1, 1  # a mixture has an sd beside its mean, and an expert a variance
NEWEST = 0  # the block of a state that holds the last z
TETHER, MIXTURE = 0, 1  # whose errors `tether_errors` holds
BASELINE, MODEL = 0, 1  # and `recent`
MISS_RATE, HALF_WIDTH = 0.05, 1.959963984540054  # of the intervals that are calibrated

# A gap's company: whether the other series go on meanwhile. A forecast is a gap of one step, ALONE.
HELPED, ALONE = 0, 1
GAP_ENDS = (2, 4, 8, 16, 48)  # gaps under so many steps are judged together, and so are longer ones
GAP_CLASSES = len(GAP_ENDS) + 1
EXPERT_CLASSES = GAP_CLASSES - 1  # the longest gaps are too few to rank the experts by themselves
SLOW_CLASS = GAP_CLASSES  # the gaps of a slow series

LATEST, PREVIOUS, RUNNING = range(3)  # a profile one and two steps ago, and its running mean
OPEN, CLOSED = 0, 1  # the bin that the clock is in, and the one before
SUM, COUNT = 0, 1
LAST_SEEN, COASTING = 0, 1  # a missing neighbour stays at its last reading, or follows its forecast

# Rows of the search for a period: steps until its next look, steps recorded, and steps to a row.
DUE, RECORDED, WIDTH = range(3)
# Rows of a regressor's past: its last value, two running means, and its mean squared change.
LAST, FAST_MEAN, SLOW_MEAN, MOVEMENT, FEATURE_PASTS = range(5)

CANDIDATES = 8  # of a stack
GAP_STACKS, STACKS = 2, 4  # those for gaps, by depth, come before those for horizons
INPUTS, HIDDEN = 18, 16  # of the corrector
KNOTS, TAIL_CLASSES = 4, 3  # quantiles on each side, and the depths that have their own
STEADY, LATELY = 0, 1  # a series stands to its guides as it usually does, or as it last did
LEVELS, REACHES = 4, 7  # running means behind far forecasts, and doublings of the horizon

# What a value is taken for.
ABSENT, USED, SPIKE, SHIFT, FRESH = range(5)


class Design(NamedTuple):
    kind: int
    lags: int
    individual: float  # how far a series' volatility is its own, and not the group's
    terms: Ints  # [terms, 4]
    prior: Floats  # [terms] sd of a coefficient on the series' own term
    cross_prior: Floats  # [CROSS_TERMS] and on another series'
    shared_terms: int  # the leading terms that are one for all series, CROSS_TERMS among them


class ExpertBelief(NamedTuple):
    mean: Floats  # [m, p]
    covariance: Floats  # [1, m p (m p + 1) / 2] the rows of its upper triangle, to save memory
    correlation: Floats  # [p, p] of the noise
    slow: Floats  # [p] noise sd, over hundreds of steps
    fast: Floats  # [p] and over the last few
    common: Floats  # [1] the group's recent noise over its usual
    shared_sums: Floats  # [s, s] products of the shared terms (upper triangle)
    own_sums: Floats  # [p, k + 1, s + k + 1] own terms and the target, times all of those
    coefficients: Floats  # [p, s + k]
    shadow: Floats  # [m, p] the state of each series had it been in a gap for a while
    free: Floats  # [m, p] and had they all been


class ExpertScratch(NamedTuple):
    covariance: Floats  # [m p, m p] the belief's, unpacked
    transition: Floats  # [m p, p] A', how the forecast depends on the state
    values: Floats  # [terms, p]
    deviation: Floats  # [p] noise sd now
    noise: Floats  # [p, p]
    predicted: Floats  # [2, p] mean and variance of the forecast
    estimated: Floats  # [2, p] and of the estimate from the other series in this tick
    after: Floats  # [m + 1, p] the new z and the old state, given the tick
    fresh: Floats  # [p, (m + 1) p] the covariance of that z with both
    touched: Floats  # [m p, (m + 1) p] spare, for the rows that a gap touches
    gathered: Floats  # [2, the larger of (m + 1) p and s + k + 1]
    system: Floats  # [s + k, s + k + 1] normal equations
    rows: Ints  # [m p] spare
    observed: Ints  # from here on, a `conditioning.Workspace`
    error: Floats
    spread: Floats
    cross: Floats
    reach: Floats
    weight: Floats
    target: Floats
    panel: Floats


class Expert(NamedTuple):
    design: Design
    belief: ExpertBelief
    scratch: ExpertScratch


class Score:
    """Mean absolute errors in one class of gap: of the last value, the model, and half way."""

    last: float
    half: float
    model: float
    trials: float  # gaps behind them


class Pace:
    """What is known of a slow series. Moves are from one reading to the next."""

    started: float  # 1 once the series is treated as slow
    count: float  # readings since then
    spacing: float  # their usual distance in steps
    z: float  # the last of them
    pull: float  # the tether's level then
    profile: float  # and the seasonal profile's
    move: float
    pull_move: float
    above_fast: float  # z less a fast and a slow running mean
    above_slow: float
    pull_above_slow: float
    unexplained: float  # the last move, less the tether's part
    power: float  # its mean square
    echo: float  # and its mean product with the one before, which noise makes negative
    error: float  # the recent and the usual absolute error
    usual: float
    widening: float  # log factor on the sd


class Course:
    """Where a series is heading. A span is that of a pretended blackout."""

    z: float  # its last reading, or its fill
    z_then: float  # at the start of the span
    unrest_then: float = 1.0  # its noise then, over its usual noise
    drift: float  # the mean and the variance of the spans' slopes
    scatter: float
    spans: float
    belief: float  # in that drift, from 0 to 1


class Leader:
    """A series that another follows some steps later."""

    place: float  # in the district
    lag: float  # 0 if there is none
    mean: float  # a slow running mean of its lagged z
    scale: float = 1.0  # of the follower's moves, over its own
    then: float  # its z at the start of the pretended blackout


class Slow(NamedTuple):
    paces: Records  # [p] Pace
    sums: Array  # [p, terms, terms + 1] normal equations (upper triangle)
    coefficients: Floats  # [p, terms]


class Tether(NamedTuple):
    """Row j is about series j, and column k about its neighbour."""

    starts: Floats  # [p, p] z at the start of the span
    products: Array  # [p, p] sums of the two moves' products
    squares: Array  # [p, p] and of the neighbour's squares
    slopes: Array  # [p, p]
    spans: Floats  # [p] behind the sums
    slack: Floats  # [p] the last reading less the neighbours' pull then


class Series(NamedTuple):
    """What is known of each series apart from the experts. The last axis is p."""

    anchor: Floats  # NaN until the first value
    base: Floats
    unit: Floats  # 0 until the series has moved
    last: Floats  # the last value, as it came
    seen: Floats  # values since the unit was set, or of the flat spell before
    gap: Floats  # steps since the last value
    low: Floats  # the range of z
    high: Floats
    movement: Floats  # mean squared change of z
    resolution: Floats  # its smallest change
    strikes: Floats  # outliers in a row
    before: Floats  # the last value before them
    left: Floats  # and before the last of them that lasted
    lasting: Floats  # the share of outliers that turned out to last
    leap: Floats  # the largest of those
    whispers: Floats  # changes in a row that were far below the unit
    accepted: Floats  # the last z that the experts were given
    lived: Floats  # steps since the unit was set
    lonely: Floats  # the share of its usual help that has been missing in this gap
    surprise: Floats  # the recent distance, in sds, of its readings from their forecasts
    exposed: Floats  # steps for which a neighbour that it leans on counts as wild
    drifted: Floats  # z, or the model's estimate of it, in the last step
    doubt: Floats  # 1 if that neighbour has thrown the estimate, until the gap ends
    awake: Floats  # 1 if the last reading was off the floor at a time of rest
    restless: Floats  # the share of such times at which it was
    errors: Floats  # [companies, EXPERT_CLASSES, EXPERTS, p] mean absolute errors
    trials: Floats  # [companies, EXPERT_CLASSES, p]
    tether_errors: Floats  # [GAP_CLASSES, 2, p] the tether's, and the mixture's beside it
    recent: Floats  # [2, p] the errors of the last value and of the model, in the last few steps
    scores: Records  # [companies, GAP_CLASSES + 1, p] Score
    held: Floats  # [companies, p] the last total before each pretended gap
    favour: Floats  # [2, EXPERTS, p] log factors on the weights of fills and of forecasts
    widening: Floats  # [2, p] log factors on the sd of fills and of forecasts
    profiles: Array  # [bins of all seasons, p] float32, NaN until visited
    pending: Floats  # [seasons, OPEN or CLOSED, SUM or COUNT, p] what a bin has yet to take in
    seasonal: Floats  # [seasons, 3, p] LATEST, PREVIOUS and RUNNING
    residual: Floats  # [seasons, p] the last reading less the profile then
    centres: Floats  # [seasons, p] the mean of each profile
    slack: Floats  # [2, 2, p] z less the guides' pull, now and at the start of the pretended gap
    echoes: Array  # [2, p] the last two errors of the forecast, squashed
    tails: Array  # [3 tasks, 2 sides, KNOTS, p] its own factors on the normal quantiles
    course: Records  # [p] Course
    levels: Floats  # [2, LEVELS, p] less the season, now and at the start of the span
    reach: Array  # [2, REACHES, p] mean errors of far forecasts, and the spans behind them
    leader: Records  # [p] Leader
    resting: (
        Array  # [bins of the first season, p] uint8: 0 if never read, or 1 + the floors in a row
    )


class Stages(NamedTuple):
    """What the stages after the mixture have learned of each series. The first axis is p."""

    sums: Array  # [p, STACKS, CANDIDATES, CANDIDATES + 1] normal equations (upper triangle)
    weights: Array  # [p, STACKS, CANDIDATES]
    heads: Array  # [p, tasks, INPUTS + HIDDEN] what it adds to the corrector's last layer


class Ties(NamedTuple):
    """What a district has learned. Its c channels are its n series, and then their profiles."""

    age: Ints  # [1]
    means: Floats  # [c] running
    last: Floats  # [c]
    products: Array  # [c, c] of the distances from those means
    slopes: Array  # [c, n] on each series' guides, and 0 elsewhere
    surprises: Array  # [rows, n] uint8: recent errors, in which to look for leaders
    swings: Array  # [rows, c] recent distances from the means, to regroup by, or empty
    lagged: Floats  # [rows, n] recent z, or empty while no series has a leader
    layer: Array  # [tasks, INPUTS, HIDDEN] the corrector's first layer
    head: Array  # [tasks, 1, INPUTS + HIDDEN] and its last
    power: Array  # [tasks, 2 INPUTS + HIDDEN] mean squared gradients of the head, then the layer
    say: Floats  # [tasks] the share of its answers that is taken, which it has to earn
    tails: Array  # [3 tasks, TAIL_CLASSES, 2 sides, KNOTS] factors on the normal quantiles
    tried: Floats  # [3 tasks, TAIL_CLASSES] errors behind those


class District(NamedTuple):
    """A few groups, whose series may guide each other."""

    groups: int  # how many; they follow each other in the model
    ties: Ties
    now: Floats  # [tasks, c] each channel in this step; from here on, scratch
    pulls: Floats  # [tasks, n]
    work: Floats  # [guides + 3, c]


class Common(NamedTuple):
    """What is known of a group as a whole."""

    age: Ints  # [1] steps that it has learned from
    gap_widening: Floats  # [2] what a long gap adds to the log factors of `widening`
    gaps_ended: Floats  # [1] how many long gaps that has been learned from
    absence: Floats  # [1] the share of the series that is usually missing
    pending_bins: Ints  # [seasons, 2]


class GroupScratch(NamedTuple):
    user: Ints  # [1] the group whose work this holds; models of one shape share their scratch
    asked: Floats  # [p + features] the tick and regressors that the work is for
    signals: Floats  # [signals, p]
    profile: Floats  # [seasons, p] now
    z: Floats  # [p] NaN where the experts get nothing
    verdict: Ints  # [p]
    seen: Ints  # [1]
    weights: Floats  # [2, EXPERTS, p] for fills and forecasts
    mixed: Floats  # [2, 2, p] their means and sds
    pooled: Floats  # [companies, EXPERT_CLASSES, EXPERTS]
    phase: Ints  # [1] the first season's bin
    deserted: Floats  # [p] the share of each series' usual help that this tick lacks
    depths: Ints  # [companies, p] of the pretended gaps
    pretended: Floats  # [companies, EXPERTS, p] the fills in them
    around: Floats  # [tasks, LAST_SEEN or COASTING, p]
    terms: Floats  # of a slow series' regression, and its target
    system: Floats  # and its normal equations
    trust: Floats  # [tasks, p] that the guard gave the model, for `explain`
    spare: Floats  # [p + EXPERTS]
    refined: Floats  # [tasks, MEAN or STD, p] the whole model's estimate, before the guard
    candidates: Floats  # [2, CANDIDATES + 1] of a stack, and its target
    normal: Floats  # [CANDIDATES + 1, CANDIDATES + 1] its equations, and a solution
    units: Floats  # [tasks, p, INPUTS + HIDDEN] the corrector's inputs and hidden units
    corrections: Floats  # [tasks, p] its answers, in sds
    blame: Floats  # [p, HIDDEN + 1] the gradient at its hidden units, and at its answer
    gradient: Floats  # [INPUTS + 1, INPUTS + HIDDEN]
    seasonal: Floats  # `Series.seasonal`, as a far forecast moves it on


class Group(NamedTuple):
    members: Ints  # [p] places in the model's buffers
    stage: Ints  # [1] how far the work in the scratch has come
    series: Series
    common: Common
    tether: Tether
    slow: Slow
    stages: Stages
    district: District
    offset: int  # of its series in the district
    experts: Sequence[Expert]  # a Many
    scratch: GroupScratch
    muted: Ints  # `parts.MUTED`


class Calendar(NamedTuple):
    periods: Floats  # [seasons]
    rates: Floats  # [seasons] of the profiles
    bins: Ints  # [seasons + 1] where each season's bins begin
    distinct: Floats  # [seasons] 0 for a multiple of an earlier one, as a week is, and else 1
    longest: float  # of the distinct periods, or infinity


class Shared(NamedTuple):
    """What all groups have in common."""

    clock: Ints  # [1]
    review: Ints  # [1] steps until the groups and the leaders are looked at
    phases: Floats  # [seasons] steps that each is ahead of the clock, after daylight saving
    feature_value: Floats
    feature_origin: Floats
    feature_scale: Floats
    feature_past: Floats  # [FEATURE_PASTS, features]
    search: Ints  # DUE, RECORDED and WIDTH
    history: Array  # [rows, channels] float32 changes to look for it in, or empty


class Auto(NamedTuple):
    size: int
    groups: Sequence[Group]  # a Many
    calendar: Calendar
    shared: Shared
    buffers: Buffers
    layer: Layer
