"""A small network that weighs several guesses at a value, by what is known of its cell.

It has one hidden layer, and a softmax over the guesses. So its answer lies among them whatever it
is shown. One copy is trained for each fold of the examples, without that fold.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import WIDTH, add_up, kernel, load, parallel_entry, pin, root, store
from ..._numerics.lanes import exponential
from ..._numerics.linalg import add_product, clear, gather_rows
from ..._numerics.threads import two_at_a_time
from ..._types import Floats, Ints

Singles = NDArray[np.float32]

FOLDS, HIDDEN = 4, 16
FEWEST_STEPS, MOST_STEPS, BATCH = 60, 150, 256
CELLS_A_STEP = 10  # more passes over a small holdout teach nothing more
RATE, DECAY = 0.02, 0.3  # Adam's first step, which falls to 0; and the pull of weights toward 0
MOMENTUM, MEMORY = 0.9, 0.99  # of Adam's mean gradient, and of its mean square
HEAD_START = 1.5  # of the first guess, in log odds
ROUNDED = 0.02  # the width of the corner of the absolute loss
KNEE = 0.01  # the square of that of a hidden unit
WEIGHT, GRADIENT, MEAN, SQUARE = range(4)


class Copy(NamedTuple):
    """The last row of a layer is its bias."""

    first: Floats  # [4, inputs + 1, HIDDEN]
    second: Floats  # [4, HIDDEN + 1, guesses]
    batch: Floats  # scratch from here on, by cell: its inputs, 1, guesses, truth and worth
    hidden: Floats  # and 1
    slopes: Floats
    shares: Floats  # of the guesses; and then the loss's gradient by their log odds
    pulls: Floats  # that by the hidden units' sums
    back: Floats  # the second layer, transposed


class Network:
    """Inputs are [inputs, cells] and guesses [guesses, cells]."""

    def __init__(self, inputs: Singles, guesses: int) -> None:
        self._random = np.random.default_rng(0)  # a repair does not depend on the user's seed
        self._centre = inputs.mean(axis=1, keepdims=True)
        self._scale = 2 * np.maximum(inputs.std(axis=1, keepdims=True), 0.2)
        width, self.copies = len(inputs) + 1, list[Copy]()
        layers = (4, width, HIDDEN), (4, HIDDEN + 1, guesses)
        scratch = [(BATCH, n) for n in (width + guesses + 2, HIDDEN + 1, HIDDEN, guesses, HIDDEN)]
        for first in self._random.normal(0, width**-0.5, (FOLDS, HIDDEN, width)):
            copy = Copy(*map(np.zeros, (*layers, *scratch, (guesses, HIDDEN))))
            copy.first[WEIGHT], copy.hidden[:] = first.T, 1.0
            self.copies.append(pin(copy))

    def learn(
        self, inputs: Singles, guesses: Singles, truth: Floats, worth: Floats, folds: Ints
    ) -> None:
        """Lower the sum of the absolute errors, each times its `worth`, by Adam."""
        steps = min(max(len(truth) // CELLS_A_STEP, FEWEST_STEPS), MOST_STEPS)
        batches = [
            self._random.choice(np.flatnonzero(folds != k), (steps, BATCH)) for k in range(FOLDS)
        ]
        self._run(inputs, guesses, np.array([truth, worth / worth.mean()]), batches, learning=True)

    def answers(self, inputs: Singles, guesses: Singles) -> Floats:
        """[folds, cells]: those of each copy."""
        count = inputs.shape[1]
        batches = np.resize(np.arange(count), (-(-count // BATCH), BATCH))
        found = self._run(inputs, guesses, np.zeros((2, count)), [batches] * FOLDS, learning=False)
        return found[:, :count]

    def _run(
        self, inputs: Singles, guesses: Singles, aims: Floats, batches: list[Ints], learning: bool
    ) -> Floats:
        parts = (inputs - self._centre) / self._scale, np.ones_like(inputs[0]), guesses, aims
        cells = np.vstack(parts, dtype=np.float32).T.copy()
        found = np.empty((FOLDS, *batches[0].shape))
        two_at_a_time(run, self.copies, [cells] * FOLDS, batches, [learning] * FOLDS, found)
        return found.reshape(FOLDS, -1)


@parallel_entry
def run(copy: Copy, cells: Floats, batches: Ints, learning: bool, answers: Floats) -> None:
    steps = batches.shape[0]
    for step in range(steps):
        gather_rows(copy.batch[:, :], cells[:, :], batches[step])
        forward(copy, answers[step])
        if learning:
            backward(copy, answers[step])
            adam(copy.first, step + 1.0, RATE * (1.0 - (step + 1.0) / steps))
            adam(copy.second, step + 1.0, RATE * (1.0 - (step + 1.0) / steps))


@kernel
def forward(copy: Copy, answers: Floats) -> None:
    """A unit is a ramp with a round knee, or training would magnify differences of rounding."""
    width, count = copy.first.shape[1], copy.shares.shape[1]
    hidden, shares = copy.hidden[:, :HIDDEN], copy.shares[:, :]
    guesses = copy.batch[:, width : width + count]
    clear(hidden)
    add_product(hidden, 1.0, copy.batch[:, :width].T, copy.first[WEIGHT][:, :])
    for cell in range(BATCH):
        for k in range(0, HIDDEN, WIDTH):
            total = load(hidden, cell, k)
            size = root(total * total + KNEE)
            store(hidden, cell, k, 0.5 * (total + size))
            store(copy.slopes, cell, k, 0.5 * (total + size) / size)
    clear(shares)
    add_product(shares, 1.0, copy.hidden[:, :].T, copy.second[WEIGHT][:, :])
    for cell in range(BATCH):
        shares[cell, 0] += HEAD_START
    for cell in range(BATCH):
        for k in range(0, count, WIDTH):
            store(shares, cell, k, exponential(load(shares, cell, k)))
    for cell in range(BATCH):
        whole = answer = 0.0
        for k in range(0, count, WIDTH):
            whole += add_up(load(shares, cell, k))
            answer += add_up(load(shares, cell, k) * load(guesses, cell, k))
        for k in range(0, count, WIDTH):
            store(shares, cell, k, load(shares, cell, k) * (1.0 / whole))
        answers[cell] = answer / whole


@kernel
def backward(copy: Copy, answers: Floats) -> None:
    """The gradient of the batch's mean loss."""
    width, count, batch = copy.first.shape[1], copy.shares.shape[1], copy.batch
    shares, pulls, guesses = copy.shares[:, :], copy.pulls[:, :], batch[:, width : width + count]
    for cell in range(BATCH):
        miss, worth = answers[cell] - batch[cell, width + count], batch[cell, width + count + 1]
        pull = worth * miss / (abs(miss) + ROUNDED) / BATCH
        for k in range(0, count, WIDTH):
            lead = load(guesses, cell, k) - answers[cell]
            store(shares, cell, k, pull * load(shares, cell, k) * lead)
    for k in range(count):
        for unit in range(HIDDEN):
            copy.back[k, unit] = copy.second[WEIGHT, unit, k]
    first, second = copy.first[GRADIENT][:, :], copy.second[GRADIENT][:, :]
    for sums in first, second, pulls:
        clear(sums)
    add_product(second, 1.0, copy.hidden[:, :], shares)
    add_product(pulls, 1.0, shares.T, copy.back[:, :])
    for cell in range(BATCH):
        for k in range(0, HIDDEN, WIDTH):
            store(pulls, cell, k, load(pulls, cell, k) * load(copy.slopes, cell, k))
    add_product(first, 1.0, batch[:, :width], pulls)


@kernel
def adam(layer: Floats, step: float, rate: float) -> None:
    early, earlier = 1.0 / (1.0 - MOMENTUM**step), 1.0 / (1.0 - MEMORY**step)
    for i in range(layer.shape[1]):
        for k in range(0, layer.shape[2], WIDTH):
            gradient, weight = load(layer[GRADIENT], i, k), load(layer[WEIGHT], i, k)
            mean = MOMENTUM * load(layer[MEAN], i, k) + (1.0 - MOMENTUM) * gradient
            square = MEMORY * load(layer[SQUARE], i, k) + (1.0 - MEMORY) * gradient * gradient
            move = early * mean / (root(earlier * square) + 1e-5)
            store(layer[WEIGHT], i, k, weight - rate * (move + DECAY * weight))
            store(layer[MEAN], i, k, mean)
            store(layer[SQUARE], i, k, square)
