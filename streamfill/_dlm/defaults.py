"""The components of a model that was told only its periods.

Real series swing about their seasons and come back. So the part whose speed is learned is an
autoregression, and the level beneath it is slow. A season has a proper prior, since a vague one
takes the first swings of a long cycle for its waves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Name
from .components import LEARNED, Block, Component, Level, Season

LEVEL_DRIFT, SWING_KEPT, SEASON_PRIOR = 0.4, 0.85, 300.0


@dataclass(frozen=True)
class _SlowLevel(Level):
    def _block(self, features: Sequence[Name]) -> Block:
        return super()._block(features)._replace(drift=[LEVEL_DRIFT])


@dataclass(frozen=True)
class _Swing(Component):
    def _block(self, features: Sequence[Name]) -> Block:
        return Block(["swing"], np.ones((1, 1)), np.array([[SWING_KEPT]]), [LEARNED], prior=1.0)


@dataclass(frozen=True)
class _WarySeason(Season):
    def _block(self, features: Sequence[Name]) -> Block:
        return super()._block(features)._replace(prior=SEASON_PRIOR)


def for_real_series(plain: Sequence[Component]) -> list[Component]:
    """From a level, a regression and any seasons."""
    _, regression, *seasons = plain
    wary = [_WarySeason(season.period) for season in seasons if isinstance(season, Season)]
    return [_SlowLevel(), regression, *wary, _Swing()] if wary else list(plain)
