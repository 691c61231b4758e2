"""Enough of PromQL's grammar to see how a query is built. Every node keeps its own text."""

import re
from typing import NamedTuple

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_COMMENT = re.compile(rf"({_STRING})|#[^\n]*")
_END = r"(?![\w:])"
_LABELS = rf"""\s*\((?:{_STRING}|[^)"'`])*\)"""
_MATCHERS = rf"""\{{(?:{_STRING}|[^}}"'`])*\}}"""
_NAME = r"[a-z_:][\w:]*+"
_NUMBER = rf"\.?\d[\w.]*(?:(?<=\de)[-+]\d+)?|(?:inf|nan){_END}"
_GROUPING = rf"(?:by|without){_LABELS}"
_MATCHING = rf"(?:(?:on|ignoring){_LABELS}(?:\s*group_(?:left|right){_END}(?:{_LABELS})?)?)?"
_SPAN = r"[-+]?\s*[\w.]*\s*(?:\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))?"  # as `1h` or `(1h / 2)`
_MODIFIER = rf"(?:offset{_END}|@)\s*{_SPAN}"
_OPERATORS = (  # the loosest first
    rf"or{_END}",
    rf"(?:and|unless){_END}",
    rf"(?:[=!<>]=|[<>])(?:\s*bool{_END})?",
    r"[-+]",
    rf"[*/%]|atan2{_END}",
    r"\^",
)


class Unknown(Exception):
    """A query has something that is not understood here, though a server may take it."""


class Node(NamedTuple):
    kind: str  # constant, selector, range, call or operation
    text: str
    name: str = ""  # a function or an operator, in lower case; or a selector without its clause
    parts: tuple["Node", ...] = ()
    clause: str = ""  # `by (a)`, `on (a) group_left`, or `offset 1h`


def without_comments(query: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or "", query).strip()


def is_selector(query: str) -> bool:
    try:
        return parse(query).kind == "selector"
    except Unknown:
        return False


def parse(query: str) -> Node:
    parser = _Parser(query)
    try:
        node = parser.operation(0)
    except RecursionError:
        raise Unknown("its depth") from None
    parser.require(r"\Z")
    return node


class _Parser:
    def __init__(self, query: str) -> None:
        self._query, self._at = query, 0

    def take(self, pattern: str) -> str | None:
        flags = re.IGNORECASE | re.DOTALL | re.ASCII
        if not (match := re.compile(rf"\s*({pattern})", flags).match(self._query, self._at)):
            return None
        self._at = match.end()
        return match[1]

    def require(self, pattern: str) -> str:
        if (found := self.take(pattern)) is None:
            raise Unknown(repr(self._query[self._at :].strip()[:30]))
        return found

    def _since(self, start: int) -> str:
        return self._query[start : self._at].strip()

    def operation(self, level: int) -> Node:
        if level == len(_OPERATORS):
            return self._term()
        start, node = self._at, self.operation(level + 1)
        while operator := self.take(_OPERATORS[level]):
            matching = self.require(_MATCHING)
            parts = node, self.operation(level + (operator != "^"))
            node = Node("operation", self._since(start), operator.lower(), parts, matching)
        return node

    def _term(self) -> Node:
        start = self._at
        if self.take(r"[-+]"):
            parts = Node("constant", "0"), self.operation(len(_OPERATORS) - 1)
            return Node("operation", self._since(start), "-", parts)
        node = self._atom()
        window = self.take(r"\[[^]]*\]")
        if window:
            node = Node("range", self._since(start), parts=(node,))
        if modifiers := self.take(rf"(?:\s*{_MODIFIER})+"):
            node = node._replace(text=self._since(start), clause=modifiers.strip())
        return node

    def _atom(self) -> Node:
        start = self._at
        if self.take(rf"{_NUMBER}|{_STRING}"):
            return Node("constant", self._since(start))
        if self.take(r"\("):
            node = self.operation(0)
            self.require(r"\)")
            return node
        if not (name := self.take(rf"{_NAME}(?=\s*(?:{_GROUPING}\s*)?\()")):
            selector = self.require(rf"{_NAME}(?:\s*{_MATCHERS})?|{_MATCHERS}")
            return Node("selector", selector, selector)
        grouping, parts = self.take(_GROUPING), []
        self.require(r"\(")
        while not self.take(r"\)"):
            parts.append(self.operation(0))
            self.require(r",|(?=\))")
        grouping = grouping or self.take(_GROUPING) or ""
        return Node("call", self._since(start), name.lower(), tuple(parts), grouping)
