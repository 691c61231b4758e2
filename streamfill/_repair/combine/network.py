"""A small network that weighs several guesses at a value, by what is known of its cell.

It has one hidden layer, and a softmax over the guesses. So its answer lies among them whatever it
is shown. One copy is trained for each fold of the examples, without that fold.
"""

import numpy as np
from numpy.typing import NDArray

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


class Network:
    """Inputs are [inputs, cells] and guesses [guesses, cells]."""

    def __init__(self, inputs: Singles, guesses: int) -> None:
        self._random = np.random.default_rng(0)  # a repair does not depend on the user's seed
        self._centre = inputs.mean(axis=1, keepdims=True)
        self._scale = 2 * np.maximum(inputs.std(axis=1, keepdims=True), 0.2)
        width = len(inputs) + 1
        self._weights = np.zeros((FOLDS, HIDDEN * width + guesses * (HIDDEN + 1)), np.float32)
        self._first, self._second, self._bias = self._layers(self._weights)
        self._first[:] = self._random.normal(0, width**-0.5, self._first.shape)

    def learn(
        self, inputs: Singles, guesses: Singles, truth: Floats, worth: Floats, folds: Ints
    ) -> None:
        """Lower the sum of the absolute errors, each times its `worth`, by Adam."""
        size = len(inputs) + 1
        examples = np.vstack(
            [self._standard(inputs), guesses, truth, worth / worth.mean()], dtype=np.float32
        ).T.copy()
        steps = min(max(len(truth) // CELLS_A_STEP, FEWEST_STEPS), MOST_STEPS)
        batches = [
            self._random.choice(np.flatnonzero(folds != k), (steps, BATCH)) for k in range(FOLDS)
        ]
        mean, square = np.zeros((2, *self._weights.shape), np.float32)
        for step, cells in enumerate(np.stack(batches, axis=1), 1):
            batch = examples.take(cells, axis=0).transpose(0, 2, 1).copy()
            gradient = self._gradient(*np.split(batch, [size, -2, -1], axis=1))
            mean += (1 - MOMENTUM) * (gradient - mean)
            square += (1 - MEMORY) * (gradient**2 - square)
            move = mean / (1 - MOMENTUM**step) / (np.sqrt(square / (1 - MEMORY**step)) + 1e-5)
            self._weights -= RATE * (1 - step / steps) * (move + DECAY * self._weights)

    def answers(self, inputs: Singles, guesses: Singles) -> Floats:
        """[folds, cells]: those of each copy."""
        found, standard = np.empty((FOLDS, inputs.shape[1])), self._standard(inputs)
        for part in (slice(start, start + 1024) for start in range(0, inputs.shape[1], 1024)):
            found[:, part] = (self._forward(standard[:, part])[-1] * guesses[:, part]).sum(axis=1)
        return found

    def _standard(self, inputs: Singles) -> Singles:
        return np.vstack([(inputs - self._centre) / self._scale, np.ones_like(inputs[0])])

    def _layers(self, weights: Singles) -> tuple[Singles, Singles, Singles]:
        """Views of the two layers' weights, and of the second one's bias."""
        split = HIDDEN * (len(self._centre) + 1)
        second = weights[:, split:].reshape(FOLDS, -1, HIDDEN + 1)
        return weights[:, :split].reshape(FOLDS, HIDDEN, -1), second[..., :-1], second[..., -1:]

    def _forward(self, inputs: Singles) -> tuple[Singles, Singles, Singles]:
        """The hidden units, their slopes, and the shares of the guesses.

        A unit is a ramp with a round knee, or training would magnify differences of rounding.
        """
        sums = self._first @ inputs
        sizes = np.sqrt(sums * sums + KNEE)
        hidden = (sums + sizes) / 2
        odds = self._second @ hidden + self._bias
        odds[:, 0] += HEAD_START
        shares = np.exp(odds - odds.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        return hidden, hidden / sizes, shares

    def _gradient(
        self, inputs: Singles, guesses: Singles, truth: Singles, worth: Singles
    ) -> Singles:
        """Of the mean over a batch. Each argument is [folds, rows, cells]."""
        hidden, slopes, shares = self._forward(inputs)
        answer = (shares * guesses).sum(axis=1, keepdims=True)
        pull = worth * (answer - truth) / (np.abs(answer - truth) + ROUNDED) / truth.shape[-1]
        by_odds = pull * shares * (guesses - answer)
        gradient = np.empty_like(self._weights)
        first, second, bias = self._layers(gradient)
        first[:] = (self._second.mT @ by_odds * slopes) @ inputs.mT
        second[:], bias[:] = by_odds @ hidden.mT, by_odds.sum(axis=2, keepdims=True)
        return gradient
