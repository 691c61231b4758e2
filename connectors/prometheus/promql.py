"""Rewriting a query so that it has a value only in the steps that brought a new sample.

Prometheus repeats a series' last sample for five minutes unless a failed scrape marks it stale, and
a function over a range goes on until the range is empty. Neither gives a new reading.
"""

import re

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_COMMENT = re.compile(rf"({_STRING})|#[^\n]*")
_MATCHERS = rf"""\{{(?:{_STRING}|[^}}"'`])*\}}"""
_NAME = r"[a-z_:][\w:]*+"
_MODIFIER = r"\s*(?:offset\b\s*[-+]?\s*[\w.]+|@\s*(?:\w+\s*\(\s*\)|[-+]?[\w.]+))"
_LABELS = rf"""\s*\((?:{_STRING}|[^)"'`])*\)"""
_TOKEN = re.compile(
    rf"""
    (?P<other>
        {_STRING} | \[[^]]*\] | {_MODIFIER} | \.?\d[\w.]*
        | (?:by|without|on|ignoring|group_left|group_right){_LABELS}
        | (?:and|or|unless|atan2|bool|group_left|group_right|inf|nan)(?![\w:])
        | {_NAME}(?=\s+(?:by|without)\b)
    )
    | (?P<open>{_NAME}\s*\(|\()
    | (?P<close>\))
    | (?P<selector>{_NAME}(?:\s*{_MATCHERS})?|{_MATCHERS})
      (?P<range>\s*\[[^]:]*\])? (?P<modifiers>(?:{_MODIFIER})*)
    | .
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL | re.ASCII,
)


def without_comments(query: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or "", query).strip()


def is_selector(query: str) -> bool:
    match = _TOKEN.fullmatch(query)
    return bool(match and match["selector"] and not match["range"])


def fresh_only(query: str, window: str) -> str:
    """The query's own values, where the samples of the last `window` alone would give one too.

    >>> fresh_only("up", "15s")
    'last_over_time(up[15s])'
    >>> fresh_only("sum(a)", "15s")
    '(sum(a)) and (sum(last_over_time(a[15s])))'
    """
    recent = from_recent_samples(query, window)
    return recent if recent == query or is_selector(query) else f"({query}) and ({recent})"


def from_recent_samples(query: str, window: str) -> str:
    """For a query that the server has parsed."""
    parts: list[str] = []
    calls: list[tuple[int, list[str]]] = []  # where each open bracket is, and its ranges' samples
    for token in _TOKEN.finditer(query):
        recent = f"last_over_time({token['selector']}[{window}]{token['modifiers']})"
        parts.append(recent if token["selector"] and not token["range"] else token[0])
        if token["open"]:
            calls.append((len(parts) - 1, []))
        elif token["range"] and calls:
            calls[-1][1].append(recent)
        elif token["close"] and calls:
            start, ranges = calls.pop()
            if parts[start] == "(" and calls:
                calls[-1][1].extend(ranges)
            elif ranges and not parts[start].startswith("absent"):
                parts[start:] = [f"({''.join(parts[start:])} and {ranges[0]})"]
    return "".join(parts)
