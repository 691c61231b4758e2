"""The `streamfill` command. Heavy imports wait, so that help and a refusal are quick."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ..notices import errors
from ..notices.signals import exit_on_signals
from ..notices.words import say


class _Commands(TyperGroup):
    """Gives a command its flags only when it is chosen, since their declarations load slowly."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        from .flags import with_flags

        name, command, rest = super().resolve_command(ctx, args)
        chosen = [
            registered.callback for registered in app.registered_commands if registered.name == name
        ]
        if name and chosen and chosen[0]:
            command = with_flags(name, chosen[0], tuple(rest))
        return name, command, rest


app = typer.Typer(
    cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)

Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="CSV, JSON, Parquet, xlsx or a zip; - for a pipe.")
]
Output = Annotated[
    str,
    typer.Option(
        "--output", "-o", metavar="OUT", help="A .csv, .jsonl, .parquet or .xlsx; - for a pipe."
    ),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from streamfill import __version__

        print("streamfill", __version__)
        raise typer.Exit


@app.callback()
def streamfill(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fill the holes in live feeds, forecast the next step, and repair gaps once they close."""


@app.command("demo")
def demo(ctx: typer.Context) -> None:
    """Fill a simulated sensor feed with outages, and compare with the truth."""
    from .commands.demo import demo

    raise typer.Exit(demo(ctx.obj))


@app.command("run")
def run(ctx: typer.Context, path: Input, output: Output = "-") -> None:
    """Fill and forecast each step, using only the past."""
    from .inputs import resuming

    with resuming(path, ctx.obj) as (source, saved):
        from .commands.run import run

        status = run(source, output, ctx.obj, saved)
    raise typer.Exit(status)


@app.command("backfill")
def backfill(ctx: typer.Context, path: Input, output: Output = "-") -> None:
    """Repair each gap, using what came after it too."""
    from ..files.source import open_source

    with open_source(path, ctx.obj) as source:
        from .commands.backfill import backfill

        status = backfill(source, output, ctx.obj)
    raise typer.Exit(status)


@app.command("forecast")
def forecast(ctx: typer.Context, path: Input, output: Output = "-") -> None:
    """Forecast each series past the end of a file, as a table."""
    from ..files.source import open_source

    with open_source(path, ctx.obj) as source:
        from .commands.forecast import forecast

        status = forecast(source, output, ctx.obj)
    raise typer.Exit(status)


@app.command("evaluate")
def evaluate(ctx: typer.Context, path: Input) -> None:
    """Hide known values of your data, and rank the methods and the usual baselines on them."""
    from .commands.evaluate import evaluate

    raise typer.Exit(evaluate(path, ctx.obj))


@app.command("serve")
def serve(ctx: typer.Context) -> None:
    """Fill and forecast the ticks of a Kafka topic, exactly once."""
    from .commands.service import serve

    raise typer.Exit(serve(ctx.obj, ctx.meta["repeats"]))


@app.command("repair")
def repair(ctx: typer.Context) -> None:
    """Publish repairs for the gaps of a Kafka topic as they close, and revise them."""
    from .commands.service import repair

    raise typer.Exit(repair(ctx.obj, ctx.meta["repeats"]))


@app.command("watch")
def watch(ctx: typer.Context) -> None:
    """Follow queries in Prometheus, and expose fills, bands and anomalies for it to scrape."""
    from .commands.watch import watch

    raise typer.Exit(watch(ctx.obj, ctx.meta["repeats"]))


@app.command("replay")
def replay(
    ctx: typer.Context,
    path: Annotated[
        str, typer.Argument(metavar="INPUT", help="As for run; or demo: for a live simulated feed.")
    ],
) -> None:
    """Publish a file as ticks."""
    from .commands.replay import replay

    if len(set(ctx.obj.ticks_topic)) > 1:  # the other would get nothing
        raise typer.BadParameter("--ticks-topic is given more than once, and `replay` takes one")
    raise typer.Exit(replay(path, ctx.obj))


@app.command("state")
def state(
    ctx: typer.Context,
    action: Annotated[
        str, typer.Argument(metavar="COMMAND", help="list, show, export, import, reset or delete.")
    ],
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="[STREAM|FILE]", help="A file for export and import; else a stream."
        ),
    ] = None,
    series: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Reset only this one. Repeatable.")
    ] = None,
) -> None:
    """Look at the streams of a service or a state file, move them, or reset one."""
    from .commands.state import state

    raise typer.Exit(state(action, target, series or (), ctx.obj))


@app.command("schema")
def schema(
    ctx: typer.Context,
    subject: Annotated[str, typer.Argument(metavar="record|anomaly")] = "record",
) -> None:
    """Print the schema of the records and repairs, or of the anomalies."""
    from .commands.schema import schema

    raise typer.Exit(schema(subject, ctx.obj))


def main() -> None:
    logging.basicConfig(format="%(message)s")
    exit_on_signals()
    gc.set_threshold(20_000)  # imports and ticks make many objects, and few cycles
    atexit.register(gc.freeze)
    try:
        app()
    except errors.UserError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename or 'standard output'}: {error.strerror or error}")
    except MemoryError:
        _fail("out of memory")


def _fail(message: str) -> None:
    say(f"Error: {message}{'' if message.endswith(('.', '?', ',')) else '.'}")
    try:
        sys.stdout.flush()
    except OSError:  # or Python would report it once more, as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(errors.FAILED)
