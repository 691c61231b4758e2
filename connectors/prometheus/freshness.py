"""Limiting a query to the steps that brought a new sample, with its values as they are.

Prometheus repeats a series' last sample for five minutes unless a failed scrape marks it stale, and
a function over a range goes on until the range is empty. Neither gives a new reading. So a query is
joined by `and` with a *witness*: a query that has the same labels wherever a sample is new, and
whose values are never used. It has none of the query's filters.
"""

from .promql import Node, Unknown, parse

# Prometheus 3 may add these, and keeps them through some functions only.
_ANY_TYPE = "ignoring (__type__, __unit__)"

_SCALARS = {"scalar", "time", "pi"}
_OF_SILENCE = {"absent", "absent_over_time", "timestamp"}  # which have news when no sample comes
_AGGREGATES = {"sum", "avg", "count", "min", "max", "group", "stddev", "stdvar", "quantile"}
_FILTERS = {
    "topk",
    "bottomk",
    "limitk",
    "limit_ratio",
    "and",
    "unless",
    "or",
    "==",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
}
_OF_BUCKETS = {"histogram_quantile", "histogram_fraction"}
_RELABELLING = {"label_replace", "label_join"}
_KEEPING_LABELS = """
    abs acos acosh asin asinh atan atanh ceil changes clamp clamp_max clamp_min cos cosh
    day_of_month day_of_week day_of_year days_in_month deg delta deriv double_exponential_smoothing
    exp floor histogram_avg histogram_count histogram_stddev histogram_stdvar histogram_sum
    holt_winters hour idelta increase irate ln log10 log2 minute month predict_linear rad rate
    resets round sgn sin sinh sort sort_by_label sort_by_label_desc sort_desc sqrt tan tanh year
    scalar vector time pi
"""


def fresh_only(query: str, window: str) -> str:
    """The query's own values, where its samples are from the last `window`. Raises `Unknown`.

    >>> fresh_only("up", "15s")
    'last_over_time(up[15s])'
    >>> fresh_only("sum(a) > 5", "15s")
    '(sum(a) > 5) and ignoring (__type__, __unit__) (count  (last_over_time(a[15s])))'
    """
    node = parse(query)
    witness = _witness(node, window)
    if witness is None or node.kind == "selector":
        return witness or query
    return f"({f'vector({query})' if _is_scalar(node) else query}) and {_ANY_TYPE} ({witness})"


def _is_scalar(node: Node) -> bool:
    if node.kind == "operation":
        return all(map(_is_scalar, node.parts))
    return node.kind == "constant" or (node.kind == "call" and node.name in _SCALARS)


def _witness(node: Node, window: str) -> str | None:
    """None for what is always new, or never old. That of a scalar is a series with no label."""
    if node.kind == "constant" or (node.clause.count("@") and node.kind in ("selector", "range")):
        return None
    if node.kind == "selector":
        return f"last_over_time({node.name}[{window}]{f' {node.clause}'.rstrip()})"
    if node.kind == "range":
        (inner,) = node.parts
        if node.clause and (inner.kind != "selector" or inner.clause):
            raise Unknown("a subquery with an offset")
        return _witness(inner._replace(clause=node.clause) if node.clause else inner, window)
    return (_of_call if node.kind == "call" else _of_operation)(node, window)


def _of_call(node: Node, window: str) -> str | None:
    name = node.name
    if name in _OF_SILENCE:
        return None
    known = _AGGREGATES | _FILTERS | _OF_BUCKETS | _RELABELLING | {*_KEEPING_LABELS.split()}
    if name not in known and not name.endswith("_over_time"):
        raise Unknown(f"the function {name}")
    witness = _of_all(node.parts, window)
    if witness is None:
        return None
    if name in _AGGREGATES or name == "scalar":
        return f"count {node.clause} ({witness})"
    if name in _OF_BUCKETS:
        return f"count without (le, vmrange) ({witness})"
    if name in _RELABELLING:
        labels = ", ".join(part.text for part in node.parts[1:])
        return f"{name}({_unique(node.parts[0], witness)}, {labels})"
    return witness


def _of_all(parts: tuple[Node, ...], window: str) -> str | None:
    """Of at most one vector, whose labels it has, and of scalars."""
    parts = tuple(sorted(parts, key=_is_scalar))
    witnesses = [_witness(part, window) for part in parts]
    if any(witnesses) and not witnesses[0] and not _is_scalar(parts[0]):
        if parts[0].kind == "range":
            raise Unknown("a range at a fixed time")
        witnesses[0] = parts[0].text
    found = [witness for witness in witnesses if witness]
    return " and on () ".join(f"({w})" if len(found) > 1 else w for w in found) or None


def _of_operation(node: Node, window: str) -> str | None:
    left, right = node.parts
    if node.name in ("and", "unless"):
        return _witness(left, window)
    if _is_scalar(left) or _is_scalar(right):
        return _of_all(node.parts, window)
    first, second = (_witness(part, window) for part in node.parts)
    if not (first or second):
        return None
    first, second = first or left.text, second or right.text
    clause = _ignoring_types(node.clause)
    if node.name == "or":  # a fallback does not vouch for a value that is not its own
        return f"({first}) or (({second}) unless {clause} ({left.text}))"
    return f"({_unique(left, first)}) + {clause} ({_unique(right, second)})"


def _ignoring_types(clause: str) -> str:
    # A bracket after a bare `group_left` would be read as its labels.
    clause += " ()" * clause.lower().endswith(("left", "right"))
    if clause.lower().startswith("on"):
        return clause
    return f"{_ANY_TYPE[:-1]}, {clause.partition('(')[2]}" if clause else _ANY_TYPE


def _unique(node: Node, witness: str) -> str:
    """For where two series may clash. A filter may be there to prevent just that."""
    return f"({witness}) and {_ANY_TYPE} ({node.text})" if _filters(node) else witness


def _filters(node: Node) -> bool:
    return node.name in _FILTERS or any(map(_filters, node.parts))
