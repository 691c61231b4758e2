"""JSON that is one document, and not a tick on each line. It is held in memory whole."""

import contextlib
import json
import re
from collections.abc import Iterable

from ...messages.json_ticks import from_json
from ...notices.errors import UserError
from ..detect.names import TIME_NAME
from ..options import Reading
from .json_reader import array_items, content, tick_parser
from .json_tables import TOO_DEEP, Node
from .text import START

LARGEST_DOCUMENT = 2**31  # characters

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)  # keeps the digits
_SPACE = re.compile(r"([\s\ufeff]++|(//|#|```).*+)*+")  # with comments and code fences


def may_be_document(start: str, name: str, live: bool) -> bool:
    """By its first lines. A broken one among good ticks does not make it so."""
    lines = [line for line in start.lstrip("\ufeff").split("\n", 40)[:40] if content(line)]
    first = lines[0].strip() if lines else ""
    if first.startswith("["):
        return bool(re.match(r'\[\s*([\[{\]"]|$|(null|[-+.\deE]+)\s*[],])', first))
    if not first.startswith("{"):
        return False
    if len(lines) == 1 and len(start) >= START:
        return not (live or name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson")))
    if _is_object(first):
        return len(lines) == 1 and not live
    others = lines[1:]
    whole = sum(line[0] == "{" and _is_object(line) for line in others)
    return bool(others) and (first.endswith(("{", "[")) or 2 * whole < len(others) or not whole)


def first_items(start: str) -> list[str]:
    """Of an array, as far as they are whole."""
    return [text or "" for _, text in next(array_items([start]))[:20]]


def are_ticks(texts: list[str], options: Reading) -> bool:
    """Whether most are read as ticks, with no time among their numbers."""
    parser, good = tick_parser(options), 0
    for text in texts:
        with contextlib.suppress(ValueError):
            tick = parser.parse(text)
            plain = '"values"' in text or not any(map(TIME_NAME.fullmatch, tick.named))
            good += tick.time is not None or (plain and not any("." in n for n in tick.named))
    return 2 * good > len(texts)


def check_size(size: int) -> None:
    if size > LARGEST_DOCUMENT:
        raise UserError(
            f"the limit for one JSON document is {LARGEST_DOCUMENT // 2**30} GiB. JSON Lines, and "
            "an array of ticks, may be any size"
        )


def load(pieces: Iterable[str]) -> list[Node]:
    """The values that follow each other in the text, with numbers as they are written."""
    parts, size, values = list[str](), 0, list[Node]()
    for piece in pieces:
        parts.append(piece)
        check_size(size := size + len(piece))
    text, at = "".join(parts), 0
    del parts
    try:
        while (space := _SPACE.match(text, at)) and space.end() < len(text):
            value, at = _DECODER.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        state = (
            "cut short" if error.pos >= len(text.rstrip()) or "Unterm" in error.msg else "broken"
        )
        raise UserError(
            f"its JSON is {state} at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise UserError(TOO_DEEP) from None
    return values


def _is_object(line: str) -> bool:
    try:
        return isinstance(from_json(content(line)), dict)
    except ValueError:
        return False
