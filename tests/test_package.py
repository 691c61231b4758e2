"""The package as a whole: its boundaries, its promises, and its installation."""

import ast
import collections
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from streamfill.connectors.cli.app import app
from streamfill.connectors.cli.config import KEYS
from streamfill.connectors.cli.flags import with_flags
from streamfill.connectors.prometheus.api import Source
from streamfill.connectors.prometheus.board import Board
from streamfill.connectors.prometheus.metrics import Metrics

import streamfill
import streamfill.sklearn
from tests.support import ROOT

LAYERS = ["__init__", "sklearn", "_api", "_engine", "_repair", "_auto", "_dlm", "_core", "_series"]
LAYERS += ["_time", "_state", "_numerics", "_jit", "_checks", "_parts", "_types"]

TYPED = """
from collections.abc import Hashable
from typing import Any, assert_type

import numpy as np
import polars as pl
from streamfill import Auto, Interval, backfill

model, tick = Auto(), {"a": 1.0}
assert_type(model.fill_one(tick), dict[Hashable, float])
assert_type(model.fill_one(tick, with_interval=True)["a"], Interval[float])
assert_type(model.fill_one(1.0), float | None)
assert_type(model.predict_one()["a"], float | Any)
assert_type(model.fill_many(pl.DataFrame()), pl.DataFrame)
assert_type(backfill(pl.DataFrame()).lower, pl.DataFrame)
assert_type(backfill([1.0, None]).mean.dtype, np.dtype[np.float64])
"""


def test_the_library_imports_no_connector_and_nothing_that_does_io():
    banned = {"connectors", "kafka", "prometheus_client", "typer", "rich", "matplotlib", "socket"}
    for path in (ROOT / "streamfill").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                allowed = {"matplotlib"} if path.name == "plotting.py" else set()
                assert not (banned - allowed) & set(".".join(names).split(".")), path


def imports(path):
    """The modules of the project that a file imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            names = [target / alias.name for alias in node.names]
            yield from (n for n in (target, *names) if n.with_suffix(".py").exists())


def modules():
    paths = [*(ROOT / "streamfill").rglob("*.py"), *(ROOT / "connectors").rglob("*.py")]
    return {path.with_suffix(""): set(imports(path)) for path in paths}


def imports_among(folder):
    """Which of the things in a folder each of them imports."""
    found, folder = collections.defaultdict(set), ROOT / folder
    for module, imported in modules().items():
        if module.is_relative_to(folder):
            inside = (m for m in (module, *imported) if m.is_relative_to(folder))
            own, *others = (m.relative_to(folder).parts[0] for m in inside)
            found[own] |= set(others) - {own}
    return found


def test_no_modules_and_no_folders_of_connectors_import_each_other_in_a_circle():
    folders = "connectors", "connectors/files", "connectors/kafka"
    for graph in modules(), *map(imports_among, folders):
        assert list(graphlib.TopologicalSorter(graph).static_order())


def test_no_package_imports_upward():
    upward = [
        (own, other)
        for own, others in imports_among("streamfill").items()
        for other in others
        if LAYERS.index(other) < LAYERS.index(own)
    ]
    assert not upward


def test_an_editor_knows_what_comes_back(tmp_path):
    (tmp_path / "user.py").write_text(TYPED)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "user.py"], cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()


def surface(inherited=False):
    for name in streamfill.__all__:
        yield from members(name, getattr(streamfill, name), inherited)
    yield from members("sklearn.Imputer", streamfill.sklearn.Imputer, inherited)
    for own in app.registered_commands:
        command = with_flags(own.name, own.callback)
        flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        yield from (f"command {command.name} {flag}" for flag in flags if flag.startswith("-"))
    yield from (f"setting {name}" for name in KEYS if name != "config")
    for collector in Metrics(worker=True), Board(Source(None, {}, 1), 0.95):
        yield from (f"metric {family.name}" for family in collector.collect())


def members(name, thing, inherited=False):
    yield name
    if callable(thing) and name != "StateError":
        parameters = inspect.signature(thing).parameters.values()
        for place, parameter in enumerate(p for p in parameters if not p.name.startswith("_")):
            position = f" at {place}" * (parameter.kind == parameter.POSITIONAL_OR_KEYWORD)
            yield f"{name}({parameter.name}{position})"
    if inspect.isclass(thing):
        for key, value in inspect.getmembers_static(thing) if inherited else vars(thing).items():
            if not key.startswith("_") and (
                inspect.isfunction(value) or isinstance(value, property)
            ):
                yield from members(f"{name}.{key}", value)


def test_the_public_surface_is_the_promised_one():
    """Add a line to the file for each new promise. A line may never be taken out."""
    promised = set((ROOT / "tests/samples/surface.txt").read_text().splitlines())
    assert not set(surface()) - promised
    assert not promised - set(surface(inherited=True))


def test_a_wheel_runs_read_only_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-compile", "--target", site, wheel], check=True
    )
    installed = {
        path.relative_to(site / "streamfill") for path in (site / "streamfill").rglob("*.py")
    }
    assert installed == {
        path.relative_to(source / "streamfill") for path in (source / "streamfill").rglob("*.py")
    } | {path.relative_to(source) for path in (source / "connectors").rglob("*.py")}
    # Permissions don't bind root, so files stand where each cache folder would go.
    for package in site.glob("streamfill/**/__init__.py"):
        package.with_name("__pycache__").touch()
    environment = {"PYTHONPATH": str(site), "HOME": os.devnull, "MPLCONFIGDIR": str(tmp_path)}
    script = "import streamfill.connectors.cli as cli; print(cli.__file__); cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "demo"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    assert "Compiling" in done.stderr


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / Path(target)).exists(), (page, target)
