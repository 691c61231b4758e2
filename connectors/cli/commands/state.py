"""`streamfill state`: list, show, export, import, reset and delete streams."""

import contextlib
import difflib
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pydantic_core

from streamfill._api.loading import FRONTS
from streamfill._engine.settings import resolve
from streamfill._engine.stream import Stream
from streamfill._engine.streams import Streams
from streamfill._series import devices
from streamfill._state.container import StateError
from streamfill._time.times import to_json

from ...files.write.atomic import Outputs
from ...files.write.locks import locked
from ...kafka.client.cluster import TROUBLE
from ...kafka.client.trouble import describe, diagnose
from ...notices.errors import UserError
from ...notices.words import count, listing, printable, say
from ...web.client import Unavailable
from ..config import Config
from ..states.in_file import InFile
from ..states.in_kafka import InKafka
from ..states.store import Kept, Store

_TARGETS = {"list": "", "export": "FILE", "import": "FILE"} | dict.fromkeys(
    ("show", "reset", "delete"), "STREAM"
)


def state(action: str, target: str | None, series: Sequence[str], config: Config) -> int:
    if action not in _TARGETS:
        raise UserError(f"{action!r} is not one of {', '.join(_TARGETS)}")
    if bool(_TARGETS[action]) != (target is not None) or (series and action != "reset"):
        usage = f"streamfill state {action} {_TARGETS[action]}".strip()
        raise UserError(f"the form is `{usage}`{', and only reset takes --series' * bool(series)}")
    if not (config.state or config.bootstrap):
        raise UserError("name a service with --bootstrap and --name, or a file with --state FILE")
    target = target or ""
    data = Path(target).read_bytes() if action == "import" else b""
    try:
        new = Streams.from_bytes(data, FRONTS) if action == "import" else None
    except StateError as error:
        raise UserError(f"{target}: {error}") from None
    with _opened(config, new, changing=action in ("import", "reset", "delete")) as store:
        if action == "list":
            _list(store)
        elif action == "export":
            _export(store, Path(target), config.state)
        elif new:
            store.take_in(new, data)
            members = sum(len(stream.members()) for stream in new.by_name.values())
            say(f"Imported {count(members, 'stream')} into {store.where}.")
        else:
            _of_stream(store, action, target, series)
    return 0


@contextlib.contextmanager
def _opened(config: Config, new: Streams | None, *, changing: bool) -> Iterator[Store]:
    if config.state:
        with locked(config.state if changing else None):
            yield InFile(config.state, new)
        return
    for logger in "kafka", "streamfill":
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        with contextlib.ExitStack() as stack:
            yield InKafka(config, stack)
    except (*TROUBLE, Unavailable) as error:
        if getattr(error, "filename", None) or isinstance(error, BrokenPipeError):
            raise
        remedy = diagnose(error, config)[1]
        raise UserError(f"Kafka at {config.bootstrap}: {describe(error)}; {remedy}") from None


def _list(store: Store) -> None:
    """A device's bytes are its share of its fleet's."""
    rows: list[tuple[object, ...]] = []
    for name, partition, stream, fault in store.kept():
        members = stream.members() if stream else {}
        size = len(stream.to_bytes()) / max(sum(map(len, members.values())), 1) if stream else 0
        rows += [(name, partition, None, 0, 0, f"unreadable: {fault}")] * (stream is None)
        for member, names in members.items():
            latest, part = stream.latest(member) if stream else None, name * (member != name)
            rows.append(
                (
                    member,
                    partition,
                    to_json(latest),
                    len(names),
                    round(size * max(len(names), 1)),
                    part,
                )
            )
    for name, (names, latest) in store.context.streams().items():
        rows.append((name, None, to_json(latest), len(names), None, "context"))
    cells = [["stream", "partition", "last_time", "series", "bytes", "part_of"]]
    cells += sorted(
        [("-" if cell in (None, "") else printable(str(cell))) for cell in row] for row in rows
    )
    widths = [min(max(map(len, column)), 60) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _export(store: Store, path: Path, source: Path | None) -> None:
    with Outputs(source.stat() if source else None) as outputs:
        outputs.open(path, "export").write(data := store.export())
        outputs.publish()
    say(f"Exported {len(data):,} bytes of {store.where} to {path}.")


def _of_stream(store: Store, action: str, member: str, series: Sequence[str]) -> None:
    found, names = list[Kept](), list[str]()
    for kept in store.kept(member):
        names += (own := [kept.name, *(kept.stream.members() if kept.stream else ())])
        found += [kept] * (member in own)
    if not found and member in store.context.streams():
        if action != "delete":
            raise UserError(f"{member!r} is a context stream, which has no model to {action}")
        store.delete(None, member)
    elif not found:
        close = difflib.get_close_matches(member, names[:10_000], 1)
        hint = f"did you mean {close[0]!r}?" if close else "`streamfill state list` has the names"
        raise UserError(f"{store.where} has no stream {member!r}; {hint}")
    for kept in found:
        members = kept.stream.members() if kept.stream else {}
        known = members.get(member) or [name for own in members.values() for name in own]
        for name in (name for name in series if name not in known):
            raise UserError(f"{member!r} has no series {name!r}; it has {listing(known, 20)}")
        if action == "show" and not (kept.stream and member in members):
            fault = f"is a fleet, so name one of {listing(list(members))}"
            raise UserError(
                f"{member!r} {fault if kept.stream else f'is unreadable: {kept.fault}'}"
            )
    for kept in found:
        if action == "reset":
            store.reset(kept, member, series)
        elif action == "delete":
            store.delete(kept, member)
        elif kept.stream:
            shown = _shown(kept.stream, member) | {"partition": kept.partition}
            text = pydantic_core.to_json(shown, indent=2, inf_nan_mode="null", fallback=_plain)
            sys.stdout.buffer.write(text + b"\n")
    if action != "show":
        what = f"{listing(list(series))} of " * bool(series)
        say(f"{'Reset' if action == 'reset' else 'Deleted'} {what}{member!r} in {store.where}.")


def _shown(stream: Stream, member: str) -> dict[str, object]:
    record, (model, names), clock = (
        stream.last_record(member),
        stream.model_of(member),
        stream.clock,
    )
    resolved = resolve(stream.settings)
    first = None if clock.closed is None else clock.time_of(clock.closed + 1)
    forecast = stream.ahead_of(member, resolved.horizon or 1, first)
    places = {name: place for place, name in enumerate(model.series)}
    columns = [places[key] for key in names.values() if key in places]
    facts = {name: _own(fact, names, places, columns) for name, fact in model.explain().items()}
    return {
        "stream": member,
        "fleet": None if stream.name == member else stream.name,
        "settings": stream.settings.model_dump(mode="json", exclude_defaults=True),
        "series": [name for name, key in names.items() if key in places],
        "explain": facts,
        "record": record,
        "forecast": forecast,
    }


def _own(
    fact: Any, names: Mapping[str, str], places: Mapping[str, int], columns: list[int]
) -> object:
    """Of all that a fleet's model explains, one device's part."""
    if isinstance(fact, dict):
        if fact.keys() <= places.keys():
            return devices.own(names, fact)
        return {name: _own(part, names, places, columns) for name, part in fact.items()}
    square = isinstance(fact, np.ndarray) and fact.shape == (len(places),) * 2
    return fact[np.ix_(columns, columns)] if square else fact


def _plain(value: Any) -> object:
    return value.tolist()
