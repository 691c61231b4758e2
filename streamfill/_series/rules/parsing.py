"""Reading a rule such as "total = a + b" or "low <= open <= high". Nothing is ever evaluated."""

import collections
import functools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_RULES, LONGEST = 1_000, 10_000  # and characters of one
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{_NUMBER})(?=\s*(?:[-+*/<>=]|$))|(?P<sign>[-+*/]|[<>=]=?)"
    r"|`(?P<quoted>[^`]+)`|(?P<name>[^-+*/<>=`!\s][^-+*/<>=`!]*))"
)
_RELATIONS = {"=": 0, "==": 0, "<=": 1, "<": 1, ">=": -1, ">": -1}


class Rule(NamedTuple):
    """The sum of each series times its slope, and the constant, is 0; or else at most 0."""

    slopes: dict[str, float]
    constant: float
    equal: bool


@functools.lru_cache(MAX_RULES)
def parse(text: str) -> list[Rule]:
    """One for each relation in it. Raises ValueError, which names the rule."""
    try:
        if len(text) > LONGEST:
            raise ValueError(f"it has over {LONGEST:,} characters")
        sides, relations = [list[tuple[str, str]]()], []
        for kind, token in _tokens(text.strip()):
            if kind == "sign" and token in _RELATIONS:
                sides.append([])
                relations.append(_RELATIONS[token])
            else:
                sides[-1].append((kind, token))
        if not relations:
            raise ValueError("it has no =, <= or >=")
        sums = list(map(_sum, sides))
        return list(map(_rule, sums, sums[1:], relations))
    except ValueError as error:
        advice = "Write it like 'total = a + 2 * b', with an odd name in `backticks`"
        raise ValueError(f"the rule {text[:200]!r} can't be read: {error}. {advice}") from None


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    place = 0
    while place < len(text):
        if not (match := _TOKEN.match(text, place)):
            raise ValueError(f"{text[place:].strip()[:20]!r} makes no sense")
        kind, place = str(match.lastgroup), match.end()
        yield ("name", match[kind]) if kind == "quoted" else (kind, match[kind].strip())


def _sum(tokens: list[tuple[str, str]]) -> dict[str, float]:
    """Slopes by name, and the constant under ""."""
    found: dict[str, float] = collections.defaultdict(float)
    name, slope, pending = "", 1.0, "*"  # the operator that waits for a factor, if any
    for kind, token in [*tokens, ("sign", "+")] if tokens else ():
        if kind == "sign" and token in "+-":
            if not pending:
                found[name] += slope
                name, slope, pending = "", 1.0, "*"
            slope *= -1.0 if token == "-" else 1.0
        elif (kind == "sign") == bool(pending):
            raise ValueError(f"{token[:50]!r} is out of place")
        elif kind == "sign":
            pending = token
        elif kind == "number" and (pending == "*" or float(token)):
            slope, pending = slope * float(token) if pending == "*" else slope / float(token), ""
        elif name or pending == "/":
            raise ValueError("it is not linear")
        else:
            name, pending = token, ""
    if not tokens or tokens[-1][0] == "sign":
        raise ValueError("a term is missing")
    return found


def _rule(left: dict[str, float], right: dict[str, float], relation: int) -> Rule:
    slopes = {n: (relation or 1) * (left.get(n, 0.0) - right.get(n, 0.0)) for n in left | right}
    if not all(abs(slope) < math.inf for slope in slopes.values()):
        raise ValueError("a number is too large")
    constant = slopes.pop("", 0.0)
    if not (slopes := {name: slope for name, slope in slopes.items() if slope}):
        raise ValueError("it says nothing of any series")
    return Rule(slopes, constant, not relation)
