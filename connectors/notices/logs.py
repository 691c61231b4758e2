"""A worker's log, as JSON lines."""

import collections
import functools
import json
import logging
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
MOST_REPEATS = 20  # of one message, with other facts

_said: dict[str, set[str]] = collections.defaultdict(set)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Seldom(logging.Filter):
    """The client repeats its complaints many times a second. Each gets through once a minute."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[object, ...], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # One line of the client reports many causes, and the first must not hide the others.
        causes = [type(part) for part in record.args or () if isinstance(part, Exception)]
        place = record.pathname, record.lineno, *causes
        if record.name.startswith("kafka") and record.created - self._last.get(place, 0.0) < 60:
            return False
        self._last[place] = record.created
        return True


def log_once(level: int, message: str, about: object = None, **facts: object) -> None:
    """For what each tick could say again. It is said once `about` a thing, or for its facts."""
    said = _said[message]
    if len(said) < MOST_REPEATS and (key := repr(about or facts)) not in said:
        said.add(key)
        logging.getLogger("streamfill").log(level, message, extra=facts)


warn_once = functools.partial(log_once, logging.WARNING)


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_Seldom())
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("streamfill").setLevel(logging.INFO)
