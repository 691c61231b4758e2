"""Noticing that a topic is gone, was made again, or has more partitions.

The client fetches by a topic's name, and would go on in a new one at the offset of the old.
"""

import logging
import time

from .cluster import Cluster, close_quietly, within
from .topics import Shapes, Topics, describe_topics

# Seconds for which an answer holds: too few to delete a topic, make it again and fill it.
SHORTEST_TRUST, LONGEST_TRUST = 0.05, 0.3

_log = logging.getLogger("streamfill")


class Reshaped(Exception):
    """Its arguments are the topics that are not as they were when the connection was opened."""


class Sentry:
    def __init__(self, cluster: Cluster, topics: Topics, shapes: Shapes) -> None:
        self._admin, watched = cluster.admin(), (*topics.sources, topics.input, topics.rejected)
        self._known = {name: (shapes.ids[name], shapes.partitions[name]) for name in watched}
        self._commands, self._trusted_until = topics.commands, 0.0
        self.commands: tuple[str | None, int] = None, 0  # that topic's id and partitions, if any
        self.confirmed = 0.0  # the time at which they were last seen unchanged
        self.gone: list[str] = []  # those that are absent, or have another id

    def close(self) -> None:
        close_quietly(self._admin.close)

    def confirm(self) -> bool:
        """Raises `Reshaped`. False while no broker answers."""
        if (started := time.monotonic()) < self._trusted_until:
            return True
        asked = time.time()
        try:
            found = within(2, lambda: describe_topics(self._admin, [*self._known, self._commands]))
        except Exception:  # the client can fail in any way while a broker is down
            return False
        if changed := [name for name, shape in self._known.items() if found[name] != shape]:
            for name in changed:
                self._report(name, *found[name])
            raise Reshaped(*changed)
        self.commands = found[self._commands]
        trust = min(max(10 * (time.monotonic() - started), SHORTEST_TRUST), LONGEST_TRUST)
        self.confirmed, self._trusted_until = asked, time.monotonic() + trust
        return True

    def _report(self, name: str, identity: str | None, count: int) -> None:
        known, before = self._known[name]
        what = f"has {count} partitions, and had {before}"
        if not count or identity != known:
            what = "was made again" if count else "was deleted"
            self.gone.append(name)
        _log.warning(
            "a topic has changed, so the worker starts over", extra={"reason": f"{name} {what}"}
        )
