"""Refusing new streams while memory is short, and refusing the same ones in a replay."""

import bisect
import contextlib
import functools
import logging
import os
import resource
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...notices.logs import log_once

SHORT, AMPLE = 0.85, 0.8  # of the limit; the rest is for commits, and for streams that still grow
REFUSAL = "the worker is short of memory, and takes no new streams"


@functools.cache
def memory_limit(root: Path = Path("/")) -> int:
    """In bytes: the least of the machine's, and of this process' cgroups of either version."""
    limits = [os.sysconf("SC_PHYS_PAGES") * resource.getpagesize()]
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for group in Path(path), *Path(path).parents:  # a container sees its own as the root
            with contextlib.suppress(OSError, ValueError):
                file = root / "sys/fs/cgroup" / controllers / group.relative_to("/") / name
                limits.append(int(file.read_text()))
    return min(limits)


def memory_share() -> float:
    """How much of the nearest limit is used, `ulimit -m` and `-v` among them. 0 without /proc."""
    try:
        pages = Path("/proc/self/statm").read_text().split()
        mapped, resident = (int(count) * resource.getpagesize() for count in pages[:2])
        shares = [resident / memory_limit()]
    except OSError:
        return 0.0
    for used, kind in (resident, resource.RLIMIT_RSS), (mapped, resource.RLIMIT_AS):
        if (limit := resource.getrlimit(kind)[0]) > 0:
            shares.append(used / limit)
    return max(shares)


class Gate:
    """Of one partition. A place is an offset, and an item there."""

    def __init__(self, changes: Iterable[Sequence[int]] = ()) -> None:
        # The places at which it shut, and opened again, by turns.
        self.changes = [(int(offset), int(item)) for offset, item in changes]

    def check(self, place: tuple[int, int], *, replaying: bool) -> None:
        """Raises ValueError if it is shut."""
        shut = len(self.changes) % 2 == 1
        if not replaying and shut != (memory_share() > (AMPLE if shut else SHORT)):
            self.changes.append(place)
        if bisect.bisect_right(self.changes, place) % 2:
            remedy = "give it more, start more workers, or check what names the streams"
            log_once(logging.ERROR, REFUSAL, remedy=remedy)
            raise ValueError(REFUSAL)

    def forget(self, before: int) -> None:
        """No replay starts before this offset."""
        del self.changes[: bisect.bisect_left(self.changes, (before, 0)) // 2 * 2]
