"""The flags of each command, which follow from the declarations of the settings."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamfill._engine.declaring import spelling
from streamfill._engine.settings import Settings

from ..files.options import Dialect, Writing
from ..kafka.options import Access, Revising, Serving, Visiting, Working
from ..messages.fields import Fields
from ..notices.words import say
from ..prometheus.options import Server, Watching
from .config import Accounting, Config, Forecasting, General, Repairing, WatchConfig, load
from .repeats import find_repeats


class Panel(NamedTuple):
    """A part of the help: some fields of a class, or all."""

    title: str
    owner: type[BaseModel]
    only: tuple[str, ...] = ()


def _general(*names: str) -> Panel:
    return Panel("Options", General, (*names, "config"))


_ENGINE = tuple(name for name in Settings.model_fields if name != "fleet")  # which is a field
_LIVE = Panel("Model and clock", Settings, _ENGINE)
_OF_MODEL = (
    "model",
    "period",
    "bounds",
    "kinds",
    "max_fill",
    "level",
    "anomaly_rate",
    "min_change",
    "statistic",
)
_LIVE_ONLY = "model", "horizon", "anomaly_rate", "min_change"
_OF_FILLS = "max_fill", "anomaly_rate", "min_change", "retire_after"
_OF_ANSWERS = "statistic", "rules", "context"  # which `evaluate` does not score
_ANY = _LIVE._replace(only=tuple(name for name in _ENGINE if name not in _LIVE_ONLY))
_FIELDS, _FILE = Panel("Fields", Fields), Panel("File (detected, unless it is ambiguous)", Dialect)
_APART = _FIELDS._replace(only=tuple(n for n in Fields.model_fields if not n.startswith("fleet")))
_REPAIR, _REVISE = Panel("Repair", Repairing), Panel("Repair", Revising)
_KAFKA, _WORKER = Panel("Kafka", Access), Panel("Worker", Working)
_VISITED = "state_topic", "group", "rekey", "schema_registry"
_OUTPUT = Panel("Output", Writing)

PANELS = {
    "demo": [_general("report"), Panel("Model", Settings, ("model",))],
    "run": [
        _general("state", "report"),
        _OUTPUT,
        Panel("Output", Repairing, ("closed",)),
        _LIVE,
        _FIELDS,
        _FILE,
    ],
    "backfill": [
        _general("report", "seed"),
        _OUTPUT,
        Panel("Output", Accounting),
        _REPAIR,
        _ANY,
        _FIELDS,
        _FILE,
    ],
    "forecast": [
        _general("report"),
        _OUTPUT._replace(only=("format",)),
        Panel("Output", Forecasting),
        _LIVE._replace(only=tuple(n for n in _ENGINE if n not in _OF_FILLS)),
        _FIELDS,
        _FILE,
    ],
    "evaluate": [
        _general("report", "seed"),
        _OUTPUT._replace(only=("format",)),
        _ANY._replace(only=(*(n for n in _ANY.only if n not in _OF_ANSWERS), "horizon")),
        _APART,
        _FILE,
    ],
    "serve": [_general(), _KAFKA, _WORKER, Panel("Worker", Serving), _LIVE, _FIELDS],
    "repair": [_general("seed"), _KAFKA, _WORKER, _REPAIR, _REVISE, _ANY, _FIELDS],
    "watch": [
        _general("state"),
        Panel("Series", Watching),
        Panel("Prometheus", Server),
        Panel("Model (a NAME is that of a query)", Settings, _OF_MODEL),
    ],
    "state": [
        _general("state"),
        _KAFKA,
        Panel("Kafka", Visiting),
        Panel("Kafka", Working, tuple(n for n in Working.model_fields if n.startswith(_VISITED))),
    ],
    "schema": [Panel("Options", Working, ("output_format", "output_time"))],
    "replay": [_general("rate"), _KAFKA, _FIELDS, _FILE],
}
_SERVICES = "serve", "repair", "watch"  # whose warnings go to their log, once they have started
_PLACEHOLDERS: dict[object, str] = {int: "N", float: "N", Path: "FILE"}


def with_flags(name: str, command: Callable[..., None], words: Sequence[str] = ()) -> Any:
    """The command with its flags, whose values it finds as a `Config` in its context's `obj`."""
    flags = [_flag(panel.title, *field) for panel in PANELS[name] for field in _fields(panel)]

    def call(**arguments: Any) -> None:
        context = arguments["ctx"]
        context.meta["repeats"] = list(find_repeats(context, words))
        if name not in _SERVICES:
            for repeat in context.meta["repeats"]:
                say(f"Warning: {repeat}.")
        given = {flag.name: arguments.pop(flag.name) for flag in flags}
        context.obj = load(given, WatchConfig if name == "watch" else Config)
        command(**arguments)

    parameters = [*inspect.signature(command).parameters.values(), *flags]
    vars(call)["__signature__"] = inspect.Signature(parameters)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    alone = typer.Typer(add_completion=False)
    alone.command(name, help=command.__doc__)(call)
    return typer.main.get_command(alone)


def _fields(panel: Panel) -> Iterator[tuple[str, FieldInfo]]:
    fields = panel.owner.model_fields
    return ((name, fields[name]) for name in panel.only or fields)


def _flag(panel: str, name: str, field: FieldInfo) -> inspect.Parameter:
    """It defaults to None, so that a variable or the file can set what it leaves open."""
    declared, spelled = _bare(field.annotation), spelling(field)
    repeatable = get_origin(declared) in (list, tuple, dict)
    kind = list[str] if repeatable else declared if declared in (bool, *_PLACEHOLDERS) else str
    choices = "|".join(get_args(declared)) if get_origin(declared) is Literal else None
    notes = ["Repeatable."] * repeatable + [f"Default: {field.default}."] * bool(field.default)
    option = typer.Option(
        spelled.flag or "--" + name.replace("_", "-"),
        help=" ".join([field.description or "", *notes]),
        metavar=None
        if kind is bool
        else spelled.placeholder or choices or _PLACEHOLDERS.get(kind, "NAME"),
        rich_help_panel=panel,
    )
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _bare(annotation: object) -> object:
    """A type without its None and its validators."""
    if get_origin(annotation) in (Union, UnionType):
        annotation = next(part for part in get_args(annotation) if part is not NoneType)
    return _bare(get_args(annotation)[0]) if get_origin(annotation) is Annotated else annotation
