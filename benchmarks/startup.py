"""How long compiling takes, and how long the command takes to start."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from feeds import verdict

COMMAND = Path(sys.executable).with_name("streamfill")
RELEASE = "a23ead7"
FIRST_USE = """
import time, streamfill
model = streamfill.Auto()
model.learn_one({"a": 1.0, "b": 2.0}), model.fill_many([[1.0, 2.0]]), model.forecast(2)
print(time.process_time())
"""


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


def compiling(source):
    """Processor seconds for the library in that folder: its first use, less its second."""
    with tempfile.TemporaryDirectory() as cache:
        where = {"cwd": source, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
        command = [sys.executable, "-c", FIRST_USE]
        first, second = (
            float(subprocess.run(command, capture_output=True, check=True, **where).stdout)
            for _ in range(2)
        )
    return first - second


def main():
    print("Compiling and starting")
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "streamfill"], cwd=root)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        now, then = compiling(root), compiling(release)
    what = f"  learn_one, fill_many and forecast, over {RELEASE}: {now:.0f} s, {then:.0f} s"
    verdict(what, now / then, at_most=0.5, unit="x")
    with tempfile.TemporaryDirectory() as cache:
        print(f"  the first run, which compiles: {seconds(cache, 'run', '-'):.0f} s")
        later = sorted(seconds(cache, "run", "-") for _ in range(5))[2]
        verdict("  a later run", later, at_most=2, unit="s")
        helping = sorted(seconds(cache, "--help") for _ in range(5))[2]
        verdict("  --help", helping, at_most=0.5, unit="s")


if __name__ == "__main__":
    main()
