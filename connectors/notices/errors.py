"""Errors that are the user's to fix, and how they are worded."""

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
