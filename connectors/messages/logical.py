"""Logical types: the times and decimals that formats spell as integers and bytes."""

from collections.abc import Callable
from typing import Any

MOST_FIELDS = 1_000_000  # in one message, since a field that is null or unset may take no byte
TOO_MANY = f"too large: it has over {MOST_FIELDS:,} fields"
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"  # a record of a scale and a value


def leniently(convert: Callable[[Any], object], value: object, kind: str) -> object:
    """A value that its type can't hold becomes text, which fails a tick only if it is used."""
    try:
        return convert(value)
    except (ValueError, TypeError, ArithmeticError):
        return f"an invalid {kind}"


def as_decimal(unscaled: bytes, scale: int) -> float:
    """Python refuses at once to spell an integer of thousands of digits."""
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
