"""JSON Lines as ticks."""

from collections.abc import Iterable, Iterator

from ..messages.json_ticks import MAX_MESSAGE, TickParser
from ..notices.errors import UserError, explain
from ..notices.words import count, listing
from .options import Reading
from .reader import Complain, Entry, Reader, Sampled, ignore
from .rows import Line


def content(text: str) -> str:
    """A line without what is no data: a comment, a code fence, or a comma at its end."""
    text = text.strip()
    return "" if text.startswith(("//", "#", "```")) else text.removesuffix(",")


def is_json(lines: list[Line], name: str) -> bool:
    texts = [content(text) for _, text in lines[:20] if text and content(text)]
    if texts and texts[0][0] == "[" and texts[0][1:].lstrip()[:1] in ("", "{"):
        raise UserError("it is one JSON array, and JSON Lines has one object a line (jq -c '.[]')")
    named = name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return named or any(text.startswith("{") for text in texts[:3])


class JsonReader(Reader):
    def __init__(self, lines: Sampled[Line], options: Reading) -> None:
        self._lines, self._parser = lines, TickParser(options)
        self._sample = list(self._parsed(lines.sample, ignore))
        self.long = any(entry.tick.single for entry in self._sample)

    def entries(self, complain: Complain, *, sample: bool = False) -> Iterator[Entry]:
        return iter(self._sample) if sample else self._parsed(self._lines, complain)

    def _parsed(self, lines: Iterable[Line], complain: Complain) -> Iterator[Entry]:
        for number, text in lines:
            if text is None:
                complain(number, f"too long: the limit is {MAX_MESSAGE // 2**20} MiB")
            elif text := content(text):
                try:
                    tick = self._parser.parse(text)
                except ValueError as error:
                    complain(number, explain(error).replace("at line 1 column", "at column"))
                else:
                    yield Entry(number, tick)

    def describe(self) -> tuple[str, str]:
        names = list(dict.fromkeys(name for entry in self._sample for name in entry.tick.named))
        timed = any(entry.tick.time is not None for entry in self._sample)
        return "timed ticks" * timed, f"{count(len(names), 'series')} at first ({listing(names)})"
