"""Spells Python's values as a command line on which none of them can be taken for an option."""

import datetime
import numbers
import os
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeAlias

from .._frames.streams import ArrowStream
from .._frames.writing import write_frame, write_relations
from ..errors import UsageError
from .credentials import without_secrets
from .workspace import Workspace

File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = File | Mapping[str, ArrowStream]
"""A path or a URL, as `por` takes it, or a frame for each relation."""
Places: TypeAlias = Data | Sequence[Data]
"""Each row is taken from the first of them that has it."""
Value: TypeAlias = str | int | float | bytes | Decimal | uuid.UUID | datetime.date | datetime.time
Key: TypeAlias = Value | Sequence[Value]
"""A row's key, with a value for each of its columns."""
Names: TypeAlias = str | Sequence[str]
KeyColumns: TypeAlias = Mapping[str, Names]
"""The key's column or columns, for each relation."""


@dataclass(frozen=True)
class DataOption:
    places: Places | None


@dataclass(frozen=True)
class TableOption:
    table: File | ArrowStream | None


@dataclass(frozen=True)
class ParametersOption:
    values: Mapping[str, Value] | None


@dataclass(frozen=True)
class TextOperand:
    """It is passed as a file."""

    text: str


def command_line(
    workspace: Workspace, command: str, operands: Sequence[object], options: Mapping[str, object]
) -> list[str]:
    """An option is named as in Python: `as_is` for `--as-is`, and `from_` for `--from`."""
    words = command.split()
    last = [text_file(workspace, own.text) if isinstance(own, TextOperand) else spelled(own) for own in operands]
    places: list[tuple[str, str]] = []
    for name, value in options.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if isinstance(value, DataOption):
            places += [(flag, place(workspace, own)) for own in listed_places(value.places)]
        elif value is True:
            words.append(flag)
        elif value is not False:
            words += [f"{flag}={own}" for own in option_values(workspace, name, value)]
    public = without_secrets([own for _, own in places], workspace.environment)
    words += [f"{flag}={own}" for (flag, _), own in zip(places, public, strict=True)]
    if any("\0" in own for own in [*words, *last, *workspace.environment.values()]):
        raise UsageError("an argument holds the character NUL", "take it out")
    return [*words, "--", *last]


def option_values(workspace: Workspace, name: str, value: object) -> list[str]:
    match value:
        case None | TableOption(None) | ParametersOption(None):
            return []
        case TableOption(table) if table is not None:
            return [table_file(workspace, name, table)]
        case ParametersOption(values) if values is not None:
            return [pair(own, parameter_file(workspace, own, text)) for own, text in values.items()]
        case Mapping():
            return [pair(own, text) for own, text in value.items()]
    return [spelled(own) for own in listed(value)]


def listed(value: object) -> list[object]:
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str | bytes) else [value]


def listed_places(places: Places | None) -> list[object]:
    if isinstance(places, list | tuple) and not places:
        # `por` would fall back on its saved copy, and so pass whatever has become of the caller's data.
        raise UsageError("the list of data is empty", "name a place, or leave the argument out")
    return [] if places is None else listed(places)


def place(workspace: Workspace, data: object) -> str:
    if isinstance(data, str | os.PathLike):
        return spelled(data)
    if not isinstance(data, Mapping):
        raise UsageError(
            f"a `{type(data).__name__}` is not data",
            'pass a path, a URL, or a frame under the name of each relation, as in `{"patients": frame}`',
        )
    folder = workspace.new_folder()
    write_relations(data, folder)
    return str(folder)


def table_file(workspace: Workspace, name: str, table: File | ArrowStream) -> str:
    if isinstance(table, str | os.PathLike):
        return spelled(table)
    file = workspace.new_folder() / f"{name}.parquet"
    write_frame(table, file, name)
    return str(file)


def parameter_file(workspace: Workspace, name: str, value: Value) -> str:
    """Any parameter may be a secret."""
    text = spelled(value)
    if "\r\n" in text or text.endswith(("\r", "\n")):
        raise UsageError(
            f"the parameter `{name}` ends in a line break, or holds one of Windows, which `por` would change",
            "strip it, or replace it with `\\n`",
        )
    return text_file(workspace, text)


def text_file(workspace: Workspace, text: str) -> str:
    file = workspace.new_folder() / "text"
    # With a byte-order mark, its encoding is not guessed.
    file.write_bytes(text.encode("utf-8-sig"))
    return str(file)


def pair(name: object, value: object) -> str:
    if "=" in spelled(name):
        raise UsageError(f"the name `{name}` holds a `=`", "rename it")
    return f"{spelled(name)}={spelled(value)}"


def joined(columns: Names) -> str:
    names = list(map(spelled, listed(columns)))
    if any("," in name for name in names):
        raise UsageError(f"a column's name holds a comma: {columns!r}", "give several columns as a list")
    return ",".join(names)


def joined_keys(key_columns: KeyColumns | None) -> dict[str, str]:
    return {relation: joined(columns) for relation, columns in (key_columns or {}).items()}


def given(operand: object) -> list[object]:
    return [] if operand is None else [operand]


def spelled(value: object) -> str:
    match value:
        case str():
            return value
        case os.PathLike():
            return os.fsdecode(value)
        case bool():
            return "true" if value else "false"
        case bytes():
            return f"\\x{value.hex()}"
        case datetime.date() | datetime.time():
            return value.isoformat()
        case Decimal():
            return format(value, "f")
        case numbers.Real() | uuid.UUID():
            return str(value)
    raise UsageError(
        f"a `{type(value).__name__}` cannot be an argument", "pass text, a number or a date; of a result, its `id`"
    )
