"""Errors that are the user's to fix, and how they are worded."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamfill import Settings

FAILED, BAD_LINES = 1, 3  # exit statuses


class UserError(Exception):
    """Stops a command with its message and no traceback."""


def explain(error: Exception) -> str:
    """One line that names the field. It never repeats a value, which may be a secret."""
    if not hasattr(error, "errors"):
        return str(error)
    problems = error.errors(include_url=False, include_input=False)
    first = problems[0]
    where = ".".join(str(part)[:80] for part in first["loc"])
    text = first["msg"].removeprefix("Value error, ")
    more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
    return f"{where}: {text}{more}" if where else text + more


def checked_settings(values: Mapping[str, object], where: str = "") -> "Settings":
    from streamfill import Settings  # this module loads with the help, which must be quick

    try:
        return Settings.model_validate(values)
    except ValueError as error:
        raise UserError(f"invalid setting{where}: {explain(error)}") from None
