"""The rows below a table's header, as batches of one width, without comments and blank rows."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._types import Ints, Mask

from .. import cells
from ..cells import Arrow
from ..detect.header import Header
from .rows import Chunk

FOOTER = (
    r"(?i)^(grand )?(totals?|sum|summe|mean|average|avg|min|max|median|count|source|notes?"
    r"|generated|exported|copyright|©|end)\b"
)
# After its cells, a row has its line, how many cells it came with, and whether any had no column.
LINE, LENGTH, SURPLUS = -3, -2, -1


def batches(
    chunks: Iterable[Chunk], header: Header, faults: list[tuple[int, str]]
) -> Iterator[Arrow]:
    """A row that could not be split goes to `faults`. Blank rows stay, since they may be steps."""
    width = len(header.names)
    for chunk in chunks:
        starts, lengths = chunk.rows.offsets.to_numpy(), pc.list_value_length(chunk.rows).to_numpy()
        flat, starts = pa.concat_arrays([chunk.rows.values, pa.array([""])]), starts[:-1]
        columns = [
            flat.take(np.where(c < lengths, starts + c, len(flat) - 1)) for c in range(width)
        ]
        written = np.append(0, (pc.binary_length(flat).to_numpy() > 0).cumsum())
        surplus = written[starts + lengths] > written[starts + np.minimum(lengths, width)]
        broken = (lengths == 0) & np.isin(chunk.lines, list(chunk.faults))
        faults += [(line, chunk.faults[line]) for line in chunk.lines[broken].tolist()]
        batch = pa.record_batch(
            [*columns, chunk.lines, lengths.astype(np.int64), surplus],
            list(map(str, range(width + 3))),
        )
        yield batch.filter(~broken & ~_fillers(chunk, columns[0], header))


def blank(batch: Arrow) -> Mask:
    written = sum(pc.binary_length(column).to_numpy() for column in batch.columns[:LINE])
    empty: Mask = (written == 0) & ~batch.column(batch.num_columns + SURPLUS).to_numpy(False)
    return empty


def lines(batch: Arrow) -> Ints:
    numbers: Ints = batch.columns[LINE].to_numpy()
    return numbers


def texts(batch: Arrow) -> list[list[str]]:
    return list(
        map(list, zip(*(column.to_pylist() for column in batch.columns[:LINE]), strict=True))
    )


def may_be_footer(row: list[str], after_blank: bool) -> bool:
    written = [cell for cell in row if cell]
    if not written or cells.kind(written[0]) == cells.TIME:
        return False
    sentence = len(written) == 1 and written[0].count(" ") > 2
    return (
        after_blank or sentence or any(re.match(FOOTER, cell) for cell in (written[0], written[-1]))
    )


def _fillers(chunk: Chunk, first: Arrow, header: Header) -> Mask:
    """Comments, code fences, and the headings once more."""
    doubtful = pc.match_substring_regex(first, "^(#|```|//)")
    for heading in filter(None, [header.cells, *header.units]):
        doubtful = pc.or_(doubtful, pc.equal(first, heading[0]))
    fillers = np.zeros(len(first), bool)
    rows = np.flatnonzero(doubtful.to_numpy(False))
    for row, texts in zip(rows, chunk.rows.take(rows).to_pylist(), strict=True):
        comment = (
            texts
            and texts[0].startswith(("#", "```", "//"))
            and texts[0].lower() not in cells.MISSING
        )
        fillers[row] = (
            texts == header.cells
            or texts in header.units
            or bool(comment and not (header.labelled and len(texts) == len(header.names)))
        )
    return fillers
