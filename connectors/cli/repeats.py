"""Flags that are given again with another value. The parser would keep the last in silence."""

import collections
import copy
from collections.abc import Iterator, Sequence
from typing import Any

import typer

_BY_SERIES = "bounds", "kinds", "max_fill", "min_change"


def find_repeats(context: typer.Context, words: Sequence[str]) -> Iterator[str]:
    """Warnings, since a script may well override its own flags. They show no value."""
    for option, subject, values in _given(context, words):
        if len(set(values)) < 2:
            continue
        flag = "/".join([*option.opts, *option.secondary_opts])
        yield f"{flag} is given more than once{subject}, and only the last counts"


def _given(context: typer.Context, words: Sequence[str]) -> Iterator[tuple[Any, str, list[str]]]:
    """Each option that holds one value, or one for each series, with all that it was given."""
    options: list[Any] = [
        parameter for parameter in context.command.params if parameter.opts[0].startswith("-")
    ]
    collector = copy.copy(context.command)
    collector.params = list(map(copy.copy, options))
    for option in collector.params:
        option.multiple = True
    found = collector.make_parser(context).parse_args(list(words))[0]
    for option in options:
        by_series = collections.defaultdict(list)
        if option.name in _BY_SERIES:
            for text in found.get(option.name, []):
                name, _, value = text.rpartition("=")
                by_series[f" for {name or 'all series'}"].append(value)
        yield from ((option, *pair) for pair in by_series.items())
        if not option.multiple:
            yield option, "", found.get(option.name, [])
