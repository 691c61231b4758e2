"""Writes the two pages of reference, from the docstrings and the settings: `make reference`."""

import inspect
import re
import textwrap
from pathlib import Path

from streamfill.connectors.cli.app import app
from streamfill.connectors.cli.flags import with_flags
from streamfill.connectors.prometheus import instrument

import streamfill
import streamfill.sklearn

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = (
    "<!-- Written by `make reference`. Change the docstrings and the settings, not this page. -->"
)
GROUPS = {
    "Live models": "Auto MIWDLM PSPP Model Interval Joint from_bytes StateError",
    "Tables": "backfill Repair forecast backtest pool Pooled bridge smooth Smoothed",
    "The engine": "Engine Settings Tick Record",
    "Pipelines and metrics": "Imputer Regressor sklearn.Imputer connectors.prometheus.instrument",
    "Components and distributions": "Level Trend Season Regression Matrices Noise MIW MatrixT",
}
ELSEWHERE = {
    "sklearn.Imputer": streamfill.sklearn.Imputer,
    "connectors.prometheus.instrument": instrument,
}


def public():
    return {name: getattr(streamfill, name) for name in streamfill.__all__} | ELSEWHERE


def parameters(thing):
    """Without their types, which name private aliases."""
    if thing is streamfill.StateError or isinstance(thing, property):
        return []
    listed = inspect.signature(thing).parameters.values()
    return [
        own.replace(annotation=own.empty)
        for own in listed
        if own.name != "self" and not own.name.startswith("_")
    ]


def call(name, thing):
    found = parameters(thing)
    listed = str(inspect.Signature(found)) if found or inspect.isroutine(thing) else ""
    text = name + re.sub(r"<.*?>", "...", listed)  # a default that has no spelling
    return textwrap.fill(text, 100, subsequent_indent="    ")


def members(thing):
    """Those that the class itself adds."""
    for name in vars(thing) if inspect.isclass(thing) else ():
        member = getattr(thing, name)
        if not name.startswith("_") and (
            inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, property)
        ):
            yield name, member


def escaped(text):
    return text.replace("|", "\\|").replace("*", "\\*").replace("<", "&lt;")


def markdown(docstring):
    """From NumPy's layout: a name over its indented meaning becomes an item of a list."""
    blocks = []
    for block in re.sub(r"(?m)^\w+\n-{3,}\n", "", docstring).split("\n\n"):
        if block.startswith(">>>"):
            block = f"```pycon\n{block}\n```"
        elif "\n    " in block:
            items = re.findall(r"(?m)^(\S.*)\n((?: {4}.*\n?)+)", block)
            block = "\n".join(
                f"- `{names.replace(', ', '`, `')}`: {' '.join(text.split())}"
                for names, text in items
            )
        blocks.append(block)
    return "\n\n".join(blocks)


def fields(model):
    yield "| field | default | meaning |\n| --- | --- | --- |"
    for name, field in model.model_fields.items():
        yield f"| `{name}` | `{field.default!r}` | {escaped(field.description)} |"


def python_entry(name, thing):
    yield f"### {name}"
    yield f"```text\n{call(f'streamfill.{name}', thing)}\n```"
    yield markdown(inspect.getdoc(thing))
    if thing is streamfill.Settings:
        yield "\n".join(fields(thing))
    for member, value in members(thing):
        yield f"#### {name}.{member}"
        if not isinstance(value, property):
            yield f"```text\n{call(member, value)}\n```"
        yield markdown(inspect.cleandoc(value.__doc__))


def python_page():
    yield "# Python reference"
    yield "Every public name, with its parameters and an example. All else is private."
    things = public()
    for title, names in GROUPS.items():
        yield f"## {title}"
        for name in names.split():
            yield from python_entry(name, things.pop(name))
    if things:
        raise KeyError(f"{min(things)} is in none of GROUPS")


def flag_rows(options):
    yield "| flag | value | meaning |\n| --- | --- | --- |"
    for option in options:
        flags = ", ".join(f"`{flag}`" for flag in (*option.opts, *option.secondary_opts))
        yield f"| {flags} | {escaped(option.metavar or '')} | {escaped(option.help or '')} |"


def flags_page():
    yield "# Flags"
    yield (
        "Every command, with every flag. A flag can also be a variable or a key of a TOML file, as "
        "[Command line](commands.md) explains."
    )
    for registered in app.registered_commands:
        command, panels = with_flags(registered.name, registered.callback), {}
        arguments = [own for own in command.params if not own.opts[0].startswith("-")]
        yield f"## {command.name}"
        yield command.help
        usage = "streamfill", command.name, *(own.metavar for own in arguments), "[FLAGS]"
        yield f"```text\n{' '.join(usage)}\n```"
        yield from (f"`{own.metavar}`: {own.help}" for own in arguments if own.help)
        for option in (own for own in command.params if own not in arguments):
            panels.setdefault(option.rich_help_panel or "Options", []).append(option)
        for title, options in panels.items():
            yield f"**{title}**"
            yield "\n".join(flag_rows(options))


def pages():
    found = {"python.md": python_page(), "flags.md": flags_page()}
    return {DOCS / name: "\n\n".join([NOTICE, *blocks]) + "\n" for name, blocks in found.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
