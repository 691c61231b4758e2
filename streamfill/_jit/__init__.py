"""All that is special to numba. Kernels import from here, and from nowhere below.

Python calls an `entry`, and everything that an entry calls is a `kernel`. A named tuple of arrays
goes in through `pin`, or as a copy of a `Pattern` through `pack`. `Many` holds several of one
type, of which a kernel picks the `nth`.
`load`, `store` and their like work on WIDTH floats at a time. No index may be negative.

`tuned` provides these with numba's internals. If one is absent or fails the `probe`, `plain`
provides them with its public interface. It also does when they are `interpreted`.
"""

import logging
from typing import TYPE_CHECKING

import numba

from . import objects
from .common import Many
from .patterns import Pattern

__all__ = [
    "WIDTH",
    "Lanes",
    "Many",
    "Pattern",
    "add_up",
    "entry",
    "if_less",
    "kernel",
    "load",
    "multiply_add",
    "nth",
    "objects",
    "pack",
    "parallel_entry",
    "pick",
    "pin",
    "root",
    "splat",
    "store",
    "with_fields",
]


def _passes_self_check() -> bool:
    try:
        from . import probe

        probe.check()
    except Exception as error:
        logging.getLogger("streamfill").warning(
            "The fast kernels don't work with numba %s (%s), so slower ones stand in, which take "
            "minutes to compile. An earlier numba or a later streamfill may cure this.",
            numba.__version__,
            repr(error)[:200],
        )
        return False
    return True


TUNED = not numba.config.DISABLE_JIT and _passes_self_check()

if TYPE_CHECKING or TUNED:
    from .pinned import nth, pack, pin, with_fields
    from .simd import WIDTH, Lanes, add_up, if_less, load, multiply_add, pick, root, splat, store
    from .tuned import entry, kernel, parallel_entry
else:
    from .plain import (
        WIDTH,
        Lanes,
        add_up,
        entry,
        if_less,
        kernel,
        load,
        multiply_add,
        nth,
        pack,
        parallel_entry,
        pick,
        pin,
        root,
        splat,
        store,
        with_fields,
    )
