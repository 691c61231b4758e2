"""A setting's one declaration, from which its flag, its variable and its TOML key follow."""

from typing import Any, NamedTuple, TypeVar

from pydantic import Field
from pydantic.fields import FieldInfo

Value = TypeVar("Value")


class Spelling(NamedTuple):
    placeholder: str | None = None  # for its value in the help; by default it follows from the type
    flag: str | None = None  # where that is not its name


def setting(
    default: Value,
    text: str,
    placeholder: str | None = None,
    flag: str | None = None,
    **limits: Any,
) -> Value:
    """A pydantic field with help. `limits` are those of `Field`, such as `ge`."""
    extra = Spelling(placeholder, flag)._asdict()
    field: Value = Field(default, description=text, json_schema_extra=extra, **limits)
    return field


def spelling(field: FieldInfo) -> Spelling:
    extra: Any = field.json_schema_extra
    return Spelling(**extra)
