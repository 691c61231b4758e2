"""Refusing at the start what a live model could never take."""

from collections.abc import Sequence

from streamfill._api.loading import new_model
from streamfill._api.model import core_of
from streamfill._engine.settings import Settings, resolve

from ..notices.errors import UserError


def check_room(
    settings: Settings,
    series: Sequence[str] = (),
    features: Sequence[str] = (),
    together: bool = False,
) -> None:
    """Unless the series come `together`, some may retire before others join."""
    try:
        resolve(settings).check_horizon(series)
        core_of(new_model(resolve(settings))).check_room([*series] * together, [*features])
    except ValueError as error:
        raise UserError(str(error)) from None
