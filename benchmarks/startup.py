"""How long the command takes to start: the first time, later, and for help."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from feeds import verdict

COMMAND = Path(sys.executable).with_name("streamfill")
RELEASE = "41a64c9"
ITS_OWN = "pydantic-settings", "python-dotenv"  # dependencies that only it has


def seconds(cache, *arguments, **environment):
    start = time.perf_counter()
    subprocess.run(
        [COMMAND, *arguments],
        input=b"time,a,b\n1,1,2\n2,2,\n3,,5\n",
        env=os.environ | {"NUMBA_CACHE_DIR": cache} | environment,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def first_release():
    """The first run of that commit, from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE], cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        Path(folder, "connectors").rename(Path(folder, "streamfill/connectors"))
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "."]
        subprocess.run([*install, "-c", "constraints.txt", *ITS_OWN], cwd=folder, check=True)
        return seconds(folder, "run", "-", PYTHONPATH=folder)


def main():
    print("Starting the command")
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(cache, "run", "-")
        what = f"  the first run, which compiles, over the first release's: {first:.0f} s"
        verdict(what, first / first_release(), at_most=1, unit="x")
        later = sorted(seconds(cache, "run", "-") for _ in range(5))[2]
        verdict("  a later run", later, at_most=2, unit="s")
        helping = sorted(seconds(cache, "--help") for _ in range(5))[2]
        verdict("  --help", helping, at_most=0.5, unit="s")


if __name__ == "__main__":
    main()
