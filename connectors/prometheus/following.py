"""The series that `watch` follows, and their way through the engine, one step after another."""

import collections
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamfill._api.loading import FRONTS
from streamfill._core.core import AnyCore
from streamfill._engine.records import RecordData
from streamfill._engine.streams import Streams
from streamfill._engine.ticks import Checked
from streamfill._state import container
from streamfill._types import Numbers

from ..notices.logs import log_once
from .api import Labels, Series


class Member(NamedTuple):
    query: str
    labels: Labels
    stream: str


class Followed:
    """All that a state file holds."""

    def __init__(self, streams: Streams, queries: Mapping[str, str], by: Sequence[str]) -> None:
        self.streams, self.queries, self.by = streams, dict(queries), list(by)
        self.members: dict[str, Member] = {}
        self.due: int | None = None  # the time of the next step, in milliseconds
        self.refused: set[str] = set()  # series of the last step for which there was no room

    def take(
        self, found: Sequence[Series], steps: int, step: int, most: int
    ) -> Iterator[list[RecordData]]:
        """Each step's records, from the one that is due. `most` is the limit of series."""
        named = {series.name: series for series in found}
        table = np.array([series.values for series in named.values()]).reshape(len(named), steps)
        for row in table.T:
            assert self.due is not None
            ticks: dict[str, Numbers] = collections.defaultdict(dict)
            ticks |= {stream: {} for stream in self.streams.by_name}
            self.refused = set()
            for name, value in zip(named, row.tolist(), strict=True):
                if value == value and (
                    member := self.members.get(name) or self._admit(name, named[name], most)
                ):
                    ticks[member.stream][name] = value
            records = [record for pair in ticks.items() for record in self._push(*pair, self.due)]
            self._forget_the_retired()
            self.due += step
            yield records

    def ask(self, queries: Mapping[str, str]) -> None:
        """Follow these from now on. What was learned under a name that means another is dropped."""
        changed = {name for name, text in self.queries.items() if queries.get(name) != text}
        for stream in self.streams.by_name.values():
            stream.drop([name for name in stream.series if self.members[name].query in changed])
        self.queries = dict(queries)
        self._forget_the_retired()

    def cores(self) -> Iterator[AnyCore]:
        """Of the streams that are still there when their turn comes."""
        for name in list(self.streams.by_name):
            if stream := self.streams.by_name.get(name):
                yield FRONTS.core(stream.model(lasting=False))

    def to_bytes(self) -> bytes:
        header = {"queries": self.queries, "by": self.by, "due": self.due, "members": self.members}
        engine = np.frombuffer(self.streams.to_bytes(), np.uint8)
        return container.encode("watch", header, {"engine": engine})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with container.decode("watch", data) as (header, arrays):
            self = cls(
                Streams.from_bytes(arrays["engine"].tobytes(), FRONTS),
                header["queries"],
                header["by"],
            )
            self.members = {name: Member(*saved) for name, saved in header["members"].items()}
            self.due = None if header["due"] is None else int(header["due"])
            return self

    def _admit(self, name: str, series: Series, most: int) -> Member | None:
        if len(self.members) >= most:
            self._refuse(name, series.query, f"there are {most:,}, the limit (--max-series)")
            return None
        stream = json.dumps([series.labels.get(label, "") for label in self.by])
        return self.members.setdefault(name, Member(series.query, series.labels, stream))

    def _refuse(self, name: str, query: str, reason: str) -> None:
        self.refused.add(name)
        log_once(logging.ERROR, "new series are refused", query, series=name[:300], reason=reason)

    def _push(self, stream: str, values: Numbers, time: int) -> list[RecordData]:
        try:
            records = list(self.streams.push(Checked(stream, time, values, None, {}, False)))
        except ValueError as error:  # its model has no room for the newcomers
            known = self.streams.by_name.get(stream)
            for name in values.keys() - (known.series if known else ()):
                self._refuse(name, self.members.pop(name).query, str(error))
                del values[name]
            if not known:
                return []
            records = list(known.push(Checked(stream, time, values, None, {}, False), None, None))
        return [*records, *self.streams.by_name[stream].flush(final=True)]

    def _forget_the_retired(self) -> None:
        active = {name: stream.series for name, stream in self.streams.by_name.items()}
        if sum(map(len, active.values())) < len(self.members):
            self.members = {name: self.members[name] for names in active.values() for name in names}
            self.streams.by_name = {
                n: stream for n, stream in self.streams.by_name.items() if active[n]
            }
