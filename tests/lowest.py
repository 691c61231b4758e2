"""Runs the tests in a fresh environment, with each dependency at the lowest version declared."""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The page of flags is written with the pinned typer, whose help differs from an older one's.
PINNED = "tests/test_reference.py::test_the_pages_are_those_that_make_reference_writes"


def main():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["xlsx"] + extras["avro"] + extras["protobuf"]
    pins = [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in declared]
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin", "python")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "-e", f"{ROOT}[dev]", *pins], check=True
        )
        pytest = [python, "-m", "pytest", "-q", "--deselect", PINNED, *sys.argv[1:]]
        return subprocess.run(pytest, cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
