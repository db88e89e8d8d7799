"""The base of every result, and how JSON becomes one."""

import dataclasses
import functools
import types
import typing
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar, cast

from ..errors import Error

T = TypeVar("T")

Side: TypeAlias = Literal["sender", "destination"]
Scheme: TypeAlias = Literal["sha256", "rows"]


@typing.dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[T]) -> type[T]:
    return dataclasses.dataclass(frozen=True, kw_only=True)(cls)


@record
class Record:
    raw: dict[str, Any] = dataclasses.field(repr=False, compare=False)
    """All that `por --json` printed, with the signatures and other details that have no attribute."""


class Verdict:
    """A result that may be a no. It is then false, and comes with a warning."""

    def __bool__(self) -> bool:
        raise NotImplementedError


@record
class Problem(Record):
    type: str
    detail: str
    help: str | None
    excerpt: str | None


@record
class RowId(Record):
    relation: str
    key: list[str]


def decode(kind: type[T], value: Any) -> T:
    return cast(T, decoded(kind, value, getattr(kind, "__name__", "")))


def decoded(kind: Any, value: Any, where: str) -> Any:
    """A value of the wrong shape is an error, so that no attribute ever holds a guess."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin in (types.UnionType, typing.Union):
        return None if value is None else decoded(parts[0], value, where)
    if origin is list and isinstance(value, list):
        return [decoded(parts[0], own, where) for own in value]
    if origin is dict and isinstance(value, dict):
        return {name: decoded(parts[1], own, where) for name, own in value.items()}
    if origin is Literal and isinstance(value, str):
        return value
    if origin is None and issubclass(kind, Record) and isinstance(value, dict):
        return kind(raw=value, **attributes(kind, value))
    if kind in (datetime, Path) and isinstance(value, str):
        return Path(value) if kind is Path else datetime.fromisoformat(value)
    if type(value) is kind:
        return value
    raise Error(f"`por` printed something unexpected for `{where}`", "the command itself has run; report this bug")


def attributes(kind: Any, value: dict[str, Any]) -> dict[str, Any]:
    return {
        field.name: decoded(field.type, value.get(key), f"{kind.__name__}.{field.name}")
        for field, key in keys(kind)
        if key in value or field.default_factory is dataclasses.MISSING
    }


@functools.cache
def keys(kind: Any) -> list[tuple[dataclasses.Field[Any], str]]:
    return [(own, own.metadata.get("key", own.name)) for own in dataclasses.fields(kind) if own.name != "raw"]
