"""The command line's options, in groups that commands share. Each is also a `Config` key."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def _group(panel: str, *options: tuple[str, Any, str, str]) -> list[inspect.Parameter]:
    """From (flags, type, placeholder, help). The first flag gives the key."""
    parameters = []
    for flags, kind, placeholder, text in options:
        option = typer.Option(
            *flags.split(), help=text, metavar=placeholder or None, rich_help_panel=panel
        )
        key = flags.split()[0].partition("/")[0].removeprefix("--").replace("-", "_")
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        kinds = inspect.Parameter
        parameters.append(kinds(key, kinds.KEYWORD_ONLY, default=None, annotation=annotation))
    return parameters


CONFIG = _group(
    "Options", ("--config", Path, "FILE", "A TOML file of settings, named as the flags.")
)
FORMAT = _group("Options", ("--format", str, "csv|jsonl", "The output's, if its name doesn't say."))
REPORT = _group("Options", ("--report", Path, "FILE.html", "Also write a page to look at."))
SEED = _group("Options", ("--seed", int, "N", "Makes what is random repeatable."))
REPAIR = _group(
    "Repair",
    ("--method", str, "auto|ffbs|bridge", "Default: auto."),
    ("--draws", int, "M", "Also draw so many completions, which carry the uncertainty."),
    ("--replace-suspects", bool, "", "Replace observed values that all the others contradict."),
)
STATE = _group("Options", ("--state", Path, "FILE", "Resume from this file, and save to it."))

MODEL = _group("Model", ("--model", str, "auto|miw|pspp", "The live model. Default: auto."))
SERIES = _group(
    "Model",
    ("--bounds", list[str], "[NAME=]LOW:HIGH", "Such as 0: for never negative. Repeatable."),
    ("--kind", list[str], "[NAME=]KIND", "gauge, counter, angle, state, held or auto. Repeatable."),
    ("--max-fill", list[str], "[NAME=]SPAN", "Leave longer gaps empty. Repeatable."),
)
SEASON = _group(
    "Model", ("--period", list[str], "N", "A cycle, in steps or as a duration (1d). Repeatable.")
)
CLOCK = _group(
    "Clock",
    ("--step", str, "SPAN", "Such as 10s, 5m, 1d, 1b (weekdays), 1mo, a number, or none."),
    ("--origin", str, "TIME", "A time on the grid. Ticks then go to the nearest step."),
    ("--aggregate", str, "last|mean|sum", "Combine the ticks of one step."),
    ("--grace", str, "SPAN", "How long a step waits for stragglers."),
    ("--max-gap", int, "N", "The most empty steps to fill in a row. Default: 1000."),
    ("--max-streams", int, "N", "In a file, or on one partition. Default: 100000."),
    ("--retire-after", int, "N", "Drop a series after so many silent steps. Default: 10000."),
)
FIELDS = _group(
    "Fields",
    ("--time-field", list[str], "NAME", "The time's column or key. Twice for a date and a time."),
    ("--stream-field", str, "NAME", "Where the stream's name is. Each stream has its own model."),
    ("--series-field", str, "NAME", "Where the series' name is, in the long form."),
    ("--value-field", list[str], "NAME", "Where the values are. Repeatable."),
    ("--values-field", str, "NAME", "The JSON object that holds the values by series."),
    ("--feature", list[str], "NAME", "A regressor, which is used and not filled. Repeatable."),
    ("--missing", list[str], "VALUE", "A value that means missing, such as -999. Repeatable."),
)
FILE = _group(
    "File (detected, unless it is ambiguous)",
    ("--layout", str, "wide|long", "A column for each series, or a row for each value."),
    ("--separator", str, "CHAR", "The separator between cells."),
    ("--decimal", str, ".|,", "The decimal mark."),
    ("--encoding", str, "NAME", "Such as utf-8 or cp1250."),
    ("--day-first/--month-first", bool, "", "How to read 01/02/2026."),
    ("--timezone", str, "ZONE", "The zone of times that have none, such as Europe/Berlin."),
    ("--sheet", str, "NAME", "The sheet of an xlsx workbook."),
)

KAFKA = _group(
    "Kafka",
    ("--bootstrap", str, "HOST:PORT", "Brokers to start from, separated by commas."),
    ("--name", str, "NAME", "What topics and groups are named after. Default: streamfill."),
    ("--ticks-topic", str, "TOPIC", "Default: NAME.ticks."),
    ("--partitions", int, "N", "Of topics that have to be created. Default: 6."),
    ("--replication", int, "N", "Of those topics. Default: the broker's."),
    ("--security-protocol", str, "NAME", "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL."),
    ("--sasl-mechanism", str, "NAME", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512."),
    ("--sasl-username", str, "NAME", "The user."),
    ("--sasl-password", str, "SECRET", "Better set as STREAMFILL_SASL_PASSWORD."),
    ("--ssl-cafile", Path, "FILE", "Certificates to trust."),
    ("--ssl-certfile", Path, "FILE", "This client's certificate."),
    ("--ssl-keyfile", Path, "FILE", "Its key."),
    ("--ssl-password", str, "SECRET", "The key's. Better set as STREAMFILL_SSL_PASSWORD."),
)
WORKER = _group(
    "Worker",
    ("--output-topic", str, "TOPIC", "Default: NAME.filled or NAME.repaired."),
    ("--rejected-topic", str, "TOPIC", "Default: NAME.rejected."),
    ("--state-topic", str, "TOPIC", "Default: NAME.serve-state or NAME.repair-state."),
    ("--group", str, "NAME", "The consumer group. Default: NAME.serve or NAME.repair."),
    ("--commit-interval", float, "SECONDS", "Default: 0.1."),
    ("--session-timeout", float, "SECONDS", "Until a silent worker is replaced. Default: 15."),
    ("--reset-state", bool, "", "Restart streams whose state is unreadable or has other settings."),
    ("--once", bool, "", "Stop after the ticks that are there now."),
    ("--metrics-port", int, "PORT", "Serve /metrics, /healthz and /readyz."),
    ("--metrics-host", str, "ADDRESS", "Default: all interfaces."),
)
PERIODIC = _group(
    "Repair",
    ("--interval", float, "SECONDS", "Between two repairs of a stream. Default: 10."),
    ("--history", int, "STEPS", "How far back a stream is kept and revised. Default: 1000."),
)
RATE = _group("Options", ("--rate", float, "N", "Ticks a second. Default: no limit."))

STREAMS = SEASON + SERIES + CLOCK + FIELDS  # what every command that takes ticks needs


def with_flags(*groups: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Give a command these options and --config. It gets them as one argument, `config`."""
    shared = [parameter for group in (*groups, CONFIG) for parameter in group]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**arguments: Any) -> None:
            from .config import load

            config = load({parameter.name: arguments.pop(parameter.name) for parameter in shared})
            command(config=config, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "config"]
        vars(call)["__signature__"] = inspect.Signature(own + shared)
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
        del vars(call)["__wrapped__"]
        return call

    return decorate
