"""Train the pretrained forecaster, and write its weights into the package: `make weights`."""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from streamfill._auto.pretrained import features, network
from streamfill._auto.pretrained.network import CHANCES, KNOTS

from . import network as differentiable
from .examples import as_description, examples

HIDDEN, BRIEF, WHOLE, STEP, BATCH = 64, 12, 96, 24, 256
MEAN = {"mean", "mean out"}  # layers that are fitted last, to another loss
EMPHASIS = np.array([0.3, 0.4, 0.5, 0.7])  # of each quantile's loss, beside the median's


def first_weights(arrays, random):
    inputs = differentiable.inputs(np, as_description([array[:1] for array in arrays]))[0].shape[-1]
    sizes = {
        "first": (inputs, HIDDEN),
        "second": (HIDDEN, HIDDEN),
        "brief": (HIDDEN, BRIEF),
        "whole": (features.VIEWS * BRIEF, WHOLE),
        "third": (HIDDEN, HIDDEN),
        "context": (WHOLE, HIDDEN),
        "views out": (HIDDEN, network.VIEW_OUTPUTS * len(KNOTS)),
        "step": (2 * features.VIEWS + 3, STEP),
        "step context": (WHOLE, STEP * len(KNOTS)),
        "step out": (STEP, features.VIEWS + 3),
        "spread": (WHOLE, HIDDEN),
        "spread out": (HIDDEN, 2 * network.SPREAD_OUTPUTS * len(KNOTS)),
        "mean": (WHOLE + features.FACTS - features.SKEW, STEP),
        "mean out": (STEP, (network.SLOW + len(CHANCES)) * len(KNOTS)),
    }
    weights = {"views": 0.3 * random.normal(size=(features.VIEWS, HIDDEN))}
    for name, (rows, columns) in sizes.items():
        size = (0.05 if name.endswith("out") else 1) / np.sqrt(rows)
        weights[name] = np.vstack([np.zeros(columns), size * random.normal(size=(rows, columns))])
    return {name: jnp.asarray(matrix, jnp.float32) for name, matrix in weights.items()}


def forecast(weights, batch):
    horizons = batch[-3]
    shares = jnp.asarray(network.between_knots(np.arange(1, KNOTS[-1] + 1))).T
    shares = shares[horizons.astype(int) - 1].swapaxes(1, 2)
    return differentiable.forecast(jnp, weights, as_description(batch), horizons[:, None], shares)


def squared_loss(weights, batch):
    """Of the mean, in widths of the widest interval. Far beyond that it grows only linearly."""
    middle, distances, excess = forecast(weights, batch)
    widths = distances[:, :, -1].sum(axis=1).mean(axis=1, keepdims=True) + 0.01
    return optax.huber_loss((middle + excess - batch[-2]) / widths, delta=2.0).mean() * 100


def quantile_loss(weights, batch):
    """Over the error of a naive forecast."""
    known, (truth, worth) = as_description(batch), batch[-2:]
    middle, distances, _ = forecast(weights, batch)
    facts = known.facts  # a model keeps to a floor on which the series rests
    rests = facts[:, features.RESTS] * facts[:, features.COUNT] > 5
    floor = jnp.where(rests, facts[:, features.LOW], -1e9)[:, None]
    total = 0.5 * abs(truth - middle) * 0.2 + 0.4 * abs(truth - jnp.maximum(middle, floor))
    chances = np.array(CHANCES)[:, None]
    for side, sign in enumerate([-1, 1]):
        past = sign * (truth - jax.lax.stop_gradient(middle))[:, None] - distances[:, side]
        total += (EMPHASIS[:, None] * jnp.maximum((1 - chances) * past, -chances * past)).sum(1)
    return (5 * jnp.log1p((total * worth).mean(axis=1) / 5)).mean()


def train(weights, names, loss, arrays, updates, rate=3e-3):
    """The weights, with those of these names fitted."""
    random, fitted = np.random.default_rng(0), {name: weights[name] for name in names}
    schedule = optax.warmup_cosine_decay_schedule(0, rate, 200, updates, rate / 100)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(schedule, weight_decay=0.03))

    @jax.jit
    def update(fitted, state, batch):
        value, gradient = jax.value_and_grad(lambda some: loss(weights | some, batch))(fitted)
        change, state = optimiser.update(gradient, state, fitted)
        return optax.apply_updates(fitted, change), state, value

    state, losses = optimiser.init(fitted), []
    for done in range(1, updates + 1):
        rows = random.integers(len(arrays[0]), size=BATCH)
        fitted, state, value = update(fitted, state, [array[rows] for array in arrays])
        losses.append(float(value))
        if done % 2000 == 0:
            print(f"{done:,} updates: {loss.__name__} {np.mean(losses[-2000:]):.4f}", flush=True)
    return weights | fitted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=1_200_000)
    parser.add_argument("--updates", type=int, default=60_000)
    parser.add_argument("--output", default=Path(network.__file__).with_name("weights.npz"))
    options = parser.parse_args()
    arrays = examples(options.examples, 0)
    weights = first_weights(arrays, np.random.default_rng(0))
    weights = train(weights, weights.keys() - MEAN, quantile_loss, arrays, options.updates)
    weights = train(weights, MEAN, squared_loss, arrays, options.updates // 10)
    np.savez(options.output, **{name: np.asarray(m, np.float16) for name, m in weights.items()})


if __name__ == "__main__":
    main()
