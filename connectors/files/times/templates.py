"""A spelling of times, learned from examples, to read whole columns and to write new rows."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._time.stamps import DATED, NAIVE, Stamps
from streamfill._types import Mask

from ..cells import Arrow

_TOKENS = re.compile(r"(?<=:\d\d)[-+]\d\d:?\d\d$|\d+|[^\W\d_]+|[\W_]")
_COMPACT = "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"
# In the order in which they are preferred, where the examples can't tell them apart.
_FIELDS = (*_COMPACT, "%Y", "%d", "%m", "%H", "%M", "%S", "%y", "%I", "%b", "%B", "%a", "%A", "%p")
_FINER = "%f", "%3f", "%z", "%:z", "%H%M", "%H%M%S"
_UNPADDED = "%-d", "%-m", "%-H", "%-I"


class Template(NamedTuple):
    pieces: list[str]  # directives of strftime, and text
    dated: bool

    @classmethod
    def learn(cls, examples: Sequence[tuple[str, date]]) -> Self | None:
        """None if no one spelling gives all the examples."""
        split = [_TOKENS.findall(text) for text, _ in examples]
        if len(set(map(len, split))) != 1:
            return None
        times, pieces = [time for _, time in examples], list[str]()
        for tokens in zip(*split, strict=True):
            unused = (d for d in (*_FIELDS, *_UNPADDED, *_FINER) if d not in pieces)
            fitting = (
                d
                for d in unused
                if all(_spell(d, t) == token for t, token in zip(times, tokens, strict=True))
            )
            if (piece := next(fitting, None)) is None and len(set(tokens)) > 1:
                return None
            pieces.append(piece or tokens[0].replace("%", "%%"))
        return cls(pieces, not any(isinstance(time, datetime) for time in times))

    def write(self, time: date) -> str:
        return "".join(_spell(piece, time) for piece in self.pieces)

    def read(self, texts: Arrow) -> tuple[Stamps, Mask]:
        """Arrow takes 30 February for a day in March, so each time must give its text back."""
        form = "".join(self.pieces).replace("%-", "%")
        if any(piece in _FINER[:4] or (piece.isalpha() and piece != "T") for piece in self.pieces):
            raise pa.ArrowInvalid  # zones and fractions are beyond it
        times = pc.strptime(texts, form, "s", error_is_null=True)
        back, given = (
            pc.replace_substring_regex(t, r"\b0(\d)", r"\1")
            for t in (pc.strftime(times, form), texts)
        )
        moments = times.cast(pa.timestamp("us")).cast(pa.int64()).fill_null(0).to_numpy()
        good = pc.equal(back, given).fill_null(False).to_numpy(False)
        return Stamps(moments, np.full(len(texts), DATED if self.dated else NAIVE)), good


def _spell(piece: str, time: date) -> str:
    if piece in _UNPADDED:
        return str(int(time.strftime(piece.replace("-", ""))))
    if piece == "%3f":
        return time.strftime("%f")[:3]
    if piece == "%:z":
        return re.sub(r"(?=\d\d$)", ":", time.strftime("%z"))
    return time.strftime(piece) if piece.startswith("%") else piece
