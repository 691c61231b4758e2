"""How long the command takes to start: the first time, later, and for help."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from feeds import verdict

COMMAND = Path(sys.executable).with_name("streamfill")


def seconds(cache, *arguments):
    start = time.perf_counter()
    subprocess.run(
        [COMMAND, *arguments],
        input=b"time,a,b\n1,1,2\n2,2,\n3,,5\n",
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def main():
    print("Starting the command")
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(cache, "run", "-")
        verdict("  the first run, which compiles", first, at_most=30, unit="s")
        later = sorted(seconds(cache, "run", "-") for _ in range(5))[2]
        verdict("  a later run", later, at_most=2, unit="s")
        helping = sorted(seconds(cache, "--help") for _ in range(5))[2]
        verdict("  --help", helping, at_most=0.5, unit="s")


if __name__ == "__main__":
    main()
