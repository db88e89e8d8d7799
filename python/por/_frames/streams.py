"""Opens a frame's Arrow stream, and refuses what its library would change on the way."""

import datetime
import numbers
import re
import sys
from collections.abc import Iterable
from itertools import chain
from typing import Any, Protocol

import pyarrow as pa

from ..errors import UsageError

# DuckDB drops the offset of the first, and exports its own inner bytes for the others.
CHANGED_BY_DUCKDB = re.compile(r"\b(TIME WITH TIME ZONE|BIT|UHUGEINT)(?=$|[,)\[])")


class ArrowStream(Protocol):
    """A table that offers Arrow's C stream, as those of pandas, Polars, DuckDB and PyArrow do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def open_stream(frame: ArrowStream) -> pa.RecordBatchReader:
    if is_a(frame, "pandas", "DataFrame"):
        return from_pandas(frame)
    if is_a(frame, "polars", "LazyFrame"):
        raise UsageError("a LazyFrame has no rows yet", "pass `frame.collect()`")
    if is_a(frame, "polars", "DataFrame"):
        refuse_polars_objects(frame)
    if is_a(frame, "duckdb", "DuckDBPyRelation"):
        refuse_duckdb_changes(frame)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise UsageError(
            f"a `{type(frame).__name__}` is not a table",
            "pass a frame of pandas, Polars, DuckDB or PyArrow, or anything else that has `__arrow_c_stream__`",
        )
    return pa.RecordBatchReader.from_stream(frame)


def is_a(value: object, library: str, name: str) -> bool:
    """Without importing a library that the caller does not use."""
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def from_pandas(frame: Any) -> pa.RecordBatchReader:
    """Its own stream would lose an index such as `id` = 1, 2, 3, and make a column of an unnamed one."""
    for level, name in enumerate(list(frame.index.names)):
        if name is None:
            continue
        values = frame.index.get_level_values(level)
        if name not in frame.columns:
            frame = frame.copy(deep=False)
            frame.insert(len(frame.columns), name, values)
        elif not values.equals(sys.modules["pandas"].Index(frame[name])):
            raise UsageError(f"`{name}` is both an index and a column, with other values", "rename or drop one")
    for name, column in frame.items():
        if column.dtype == object:
            refuse_mixed_objects(column, str(name))
    return pa.Table.from_pandas(frame, preserve_index=False).to_reader()


def refuse_mixed_objects(objects: Iterable[Any], column: str) -> None:
    """Arrow casts each Python object to the type of the first, even if that loses a time of day or a zone."""
    is_missing = sys.modules["pandas"].isna
    values = [own for own in objects if is_missing(own) is not True]
    kinds = {kind_of(own, column) for own in values}
    if len(kinds) > 1:
        raise UsageError(f"column `{column}` mixes {' and '.join(sorted(kinds))}", "give it one type")
    if kinds == {"lists"}:
        refuse_mixed_objects(
            chain.from_iterable(own for own in values if getattr(own, "dtype", object) == object), column
        )
    elif kinds == {"dicts"}:
        for field in dict.fromkeys(chain.from_iterable(values)):
            refuse_mixed_objects((own.get(field) for own in values), f"{column}.{field}")


def kind_of(value: object, column: str) -> str:
    if getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0):
        raise UsageError(f"column `{column}` would lose its nanoseconds", "call `infer_objects()` on the frame")
    match value:
        case datetime.datetime():
            return "timestamps" if value.tzinfo is None else "timestamps with a zone"
        case datetime.time() if value.tzinfo is not None:
            raise UsageError(f"a time of day in column `{column}` would lose its zone", "make it text, or a timestamp")
        case str():
            return "text"
        case bool():
            return "booleans"
        case numbers.Real():
            return "numbers"
        case dict():
            return "dicts"
        case list() | tuple():
            return "lists"
    return "lists" if is_a(value, "numpy", "ndarray") else f"`{type(value).__name__}`"


def refuse_polars_objects(frame: Any) -> None:
    """Polars exports their addresses in memory."""
    for name, own in frame.schema.items():
        if own == sys.modules["polars"].Object:
            raise UsageError(f"column `{name}` holds Python objects", "convert it to text, or leave it out")


def refuse_duckdb_changes(relation: Any) -> None:
    for name, own in zip(relation.columns, relation.types, strict=True):
        if changed := CHANGED_BY_DUCKDB.search(str(own)):
            raise UsageError(f"Arrow has no `{changed[0]}` for column `{name}`", "cast it to VARCHAR, or leave it out")


def ordered_columns(frame: Any) -> set[str]:
    """DuckDB's enums, which it exports as if they sorted like text."""
    if not is_a(frame, "duckdb", "DuckDBPyRelation"):
        return set()
    return {name for name, own in zip(frame.columns, frame.types, strict=True) if own.id == "enum"}
