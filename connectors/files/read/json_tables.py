"""The tables in a JSON document, wherever they are and whichever way they are laid out."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...notices.errors import UserError
from ...notices.words import listing
from .. import cells
from ..cells import MAX_COLUMNS, TOO_WIDE, Row
from ..detect.names import TIME_NAME, is_key_name

MAX_DEPTH = 200
TOO_DEEP = f"its JSON is nested too deeply: the limit is {MAX_DEPTH} levels"
_NAMES = "name", "id", "label", "title"  # of an object that describes a column
_INDEX = "index"

Node = Any  # what `json` gives, with numbers as their text


class Table(NamedTuple):
    path: tuple[str, ...]  # the keys that lead to it
    columns: dict[str, list[Node]]  # "" names a bare list, and "[0]" and so on those of arrays

    @property
    def length(self) -> int:
        return max(map(len, self.columns.values()), default=0)

    @property
    def readings(self) -> int:
        """Nearly how many numbers it has."""
        tops = (column[:50] for column in self.columns.values())
        return self.length * sum(any(_kind(cell) == cells.NUMBER for cell in top) for top in tops)


def choose(document: Node, wanted: str | None, notes: list[str]) -> Table | None:
    """The table with the most numbers, unless one is `wanted`. The others are named in `notes`."""
    found = sorted(_tables(document, ()), key=lambda table: -table.readings)
    paths = {
        ".".join(table.path) or "the top": table for table in reversed(found) if table.readings
    }
    if wanted is not None and wanted not in paths:
        raise UserError(f"it has no table at {wanted!r}, but at {listing(list(paths)[::-1], 12)}")
    if not paths:
        return None
    path = wanted or ".".join(found[0].path) or "the top"
    others = [other for other in reversed(paths) if other != path and paths[other].length > 2]
    notes.append(f"JSON at {path}" + f" (--sheet picks {listing(others)})" * bool(others))
    return paths[path]


def as_rows(table: Table) -> Iterator[Row]:
    """Its rows are numbered from 1, since they are no lines."""
    names = [name or (table.path or ["value"])[-1] for name in table.columns]
    if not all(name.startswith("[") for name in names):
        unnamed = [f"column{int(n[1:-1]) + 1}" if _is_place(n) else n for n in names]
        yield Row(0, list(map(_text, unnamed)))
    for number, row in enumerate(itertools.zip_longest(*table.columns.values()), 1):
        yield Row(number, list(map(_text, row)))


def _tables(node: Node, path: tuple[str, ...], depth: int = 0) -> list[Table]:
    if depth > MAX_DEPTH:
        raise UserError(TOO_DEEP)
    if not isinstance(node, list | dict) or not node:
        return []
    items = node if isinstance(node, list) else list(node.values())
    keyed = isinstance(node, dict) and all(map(_is_index, itertools.islice(node, 50)))
    if isinstance(node, dict) and not (keyed and len(node) > 1):
        inner = [table for key in node for table in _tables(node[key], (*path, key), depth + 1)]
        return _stacked(_joined(_named(inner, node, path), path), path)
    first = items[:20]
    if sum(_rows_in(item, 0, isinstance(item, list)) for item in first) > 2 * len(first):
        groups = collections.defaultdict(list)  # each item has rows of its own, and is not one row
        labels = [{"series": key} for key in node] if keyed else _labels(items)
        for item, label in zip(items, labels, strict=True):
            for table in _tables(item, path, depth + 1):
                groups[table.path].append((table, label))
        return list(map(_merged, groups.values()))
    index = {_INDEX: list(node)} if keyed else {}
    records = (dict(_fields(item, "", depth)) for item in items)
    return [Table(path, index | _by_column(records))]


def _rows_in(node: Node, depth: int, is_row: bool) -> int:
    """The length of the longest list in it that may be rows, or a column."""
    if not isinstance(node, list | dict) or depth > MAX_DEPTH:
        return 0
    items = list(itertools.islice(node if isinstance(node, list) else node.values(), 50))
    listed = isinstance(node, list) or all(map(_is_index, itertools.islice(node, 9)))
    rows = all(isinstance(item, list | dict) for item in items) or (len(node) > 8 and not is_row)
    return max(
        [len(node) * (listed and rows), *(_rows_in(item, depth + 1, False) for item in items)]
    )


def _fields(node: Node, name: str, depth: int) -> Iterator[tuple[str, Node]]:
    """A row's cells, under dotted names."""
    if depth > MAX_DEPTH:
        raise UserError(TOO_DEEP)
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _fields(child, f"{name}.{key}" if name else key, depth + 1)
    elif isinstance(node, list):
        for place, child in enumerate(node):
            yield from _fields(child, f"{name}[{place}]", depth + 1)
    elif name or node is not None:
        yield name, node


def _by_column(records: Iterable[dict[str, Node]]) -> dict[str, list[Node]]:
    columns: dict[str, list[Node]] = collections.defaultdict(list)
    rows = 0
    for rows, record in enumerate(records, 1):
        for name, cell in record.items():
            column = columns[name]
            column.extend([None] * (rows - 1 - len(column)))
            column.append(cell)
        if len(columns) > MAX_COLUMNS:
            raise UserError(TOO_WIDE)
    return {name: values + [None] * (rows - len(values)) for name, values in columns.items()} or {
        "": [None] * rows
    }


def _named(tables: list[Table], node: dict[str, Node], path: tuple[str, ...]) -> list[Table]:
    """Arrays of arrays take their names from a list beside them, and an index from another."""
    for k, table in enumerate(tables):
        if table.path[:-1] != path or not all(map(_is_place, table.columns)):
            continue
        for key, beside in node.items():
            if isinstance(beside, list) and len(beside) == len(table.columns) and key != _INDEX:
                names = [_name_in(sibling) for sibling in beside]
                if all(names) and len(set(names)) == len(names):
                    index = node.get(_INDEX)
                    indexed = isinstance(index, list) and len(index) == table.length
                    columns = dict(zip(names, table.columns.values(), strict=True))
                    tables[k] = Table(
                        table.path, ({_INDEX: node[_INDEX]} if indexed else {}) | columns
                    )
                    return [table for table in tables if table.path[len(path)] not in (key, _INDEX)]
    return tables


def _joined(tables: list[Table], path: tuple[str, ...]) -> list[Table]:
    """Bare lists of one length, or with keys, are the columns of one table."""
    groups = collections.defaultdict(list)
    for table in tables:
        bare, keyed = list(table.columns) == [""], list(table.columns) == [_INDEX, ""]
        tied = any(
            _is_time(name, values[0]) or _is_place(name) for name, values in table.columns.items()
        )
        loose = bare or not (tied or table.path[:-1] == path)
        groups["keyed" if keyed else table.length if loose else table.path].append(table)
    joined = []
    for kind, group in groups.items():
        if len(group) == 1:
            joined += group
        elif kind == "keyed":
            index = list(dict.fromkeys(key for table in group for key in table.columns[_INDEX]))
            cells_by_key = (dict(zip(*table.columns.values(), strict=True)) for table in group)
            columns = {
                t.path[-1]: list(map(by.get, index))
                for t, by in zip(group, cells_by_key, strict=True)
            }
            joined.append(Table(path, {_INDEX: index} | columns))
        else:
            pairs = [(t.path, name, column) for t in group for name, column in t.columns.items()]
            short = [name or at[-1] for at, name, _ in pairs]
            long = [".".join(filter(None, (*at[len(path) :], name))) for at, name, _ in pairs]
            names = short if len(set(short)) == len(short) else long
            joined.append(Table(path, {n: pair[2] for n, pair in zip(names, pairs, strict=True)}))
    return joined


def _stacked(tables: list[Table], path: tuple[str, ...]) -> list[Table]:
    """Tables with the same columns under several keys are one, with those keys as labels."""
    groups = collections.defaultdict(list)
    for table in tables:
        alike = table.path if "" in table.columns else frozenset(table.columns)
        groups[alike].append((table, {"series": ".".join(table.path[len(path) :])}))
    return [
        group[0][0] if len(group) == 1 else _merged(group)._replace(path=path)
        for group in groups.values()
    ]


def _merged(parts: Sequence[tuple[Table, dict[str, Node]]]) -> Table:
    """Tables with their labels: bare lists side by side, and others one below another."""
    first = parts[0][0]
    if len(parts) == 1:
        return first
    if all(list(table.columns) == [""] and len(label) == 1 for table, label in parts):
        return Table(first.path, {str(*label.values()): t.columns[""] for t, label in parts})
    columns: dict[str, list[Node]] = collections.defaultdict(list)
    rows, timed = 0, any(itertools.starmap(_is_time, ((n, c[0]) for n, c in first.columns.items())))
    for table, labels in parts:
        by_name = dict(table.columns)
        for name, label in labels.items():
            if not (timed and _is_time(name, label)):  # such as the day above its hours
                inner = by_name.get(name, [None] * table.length)
                by_name[name] = [label if cell is None else f"{label}/{cell}" for cell in inner]
        for name, column in by_name.items():
            columns[name] += [None] * (rows - len(columns[name])) + column
        rows += table.length
        if len(columns) > MAX_COLUMNS:
            raise UserError(TOO_WIDE)
    return Table(
        first.path, {n: values + [None] * (rows - len(values)) for n, values in columns.items()}
    )


def _labels(items: list[Node]) -> list[dict[str, Node]]:
    """The fewest fields that tell the items apart: a time, then text, then numbers."""
    plain = [dict(_scalars(item, "", 0)) for item in items]
    fields = {name: cell for row in plain[::-1] for name, cell in row.items()}
    times = [name for name, cell in fields.items() if _is_time(name, cell)]
    chosen, most = list[str](), 1
    for name in sorted(
        fields, key=lambda n: (n not in times, _kind(fields[n]) != cells.TEXT, not is_key_name(n))
    )[:50]:
        distinct = len({tuple(row.get(n) for n in (*chosen, name)) for row in plain})
        if distinct > most:
            chosen, most = [*chosen, name], distinct
    if not chosen:  # the rows of a list may name themselves
        return [
            {"series": f"item {k}"} if isinstance(item, dict) else {}
            for k, item in enumerate(items, 1)
        ]
    keys = [name for name in chosen if name not in times]
    key = keys[0] if len(keys) == 1 and is_key_name(keys[0]) else "series"
    return [
        {name: row.get(name) for name in chosen if name in times}
        | ({key: "/".join(_text(row.get(name)) for name in keys)} if keys else {})
        for row in plain
    ]


def _scalars(node: Node, name: str, depth: int) -> Iterator[tuple[str, Node]]:
    if isinstance(node, dict) and depth < 3:
        for key, child in node.items():
            if not _is_index(key) and not isinstance(child, list):
                yield from (
                    _scalars(child, f"{name}{key}.", depth + 1)
                    if isinstance(child, dict)
                    else [(name + key, child)]
                )


def _name_in(node: Node) -> str:
    name = (
        next((node[key] for key in _NAMES if key in node), "") if isinstance(node, dict) else node
    )
    return name if isinstance(name, str) and _kind(name) != cells.TIME else ""


def _is_time(name: str, cell: Node) -> bool:
    return _kind(cell) == cells.TIME or bool(TIME_NAME.fullmatch(name))


def _is_place(name: str) -> bool:
    return name[:1] == "[" and name[1:-1].isdecimal()


def _is_index(key: str) -> bool:
    return cells.kind(key) in (cells.TIME, cells.NUMBER)


def _kind(cell: Node) -> str:
    return cells.kind(_text(cell))


def _text(cell: Node) -> str:
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else cell.strip().encode(errors="replace").decode()
    return "" if cell is None else str(cell).lower()
