"""For each Arrow type, one with the same values that Parquet can hold."""

import pyarrow as pa
from pyarrow import types

from ..errors import UsageError

KNOWN_EXTENSIONS = {"arrow.uuid", "arrow.json"}
# `por` does not read every dictionary of other values.
LABELS = [pa.string(), pa.large_string(), pa.binary(), pa.large_binary()]


def storable_schema(schema: pa.Schema, ordered: set[str]) -> pa.Schema:
    """`por` refuses to compare an `ordered` column as text."""
    fields = {}
    for field in schema:
        if field.name in fields:
            raise UsageError(f"two columns are called `{field.name}`", "rename or drop one")
        own = field.type.value_type if types.is_run_end_encoded(field.type) else field.type
        if field.name in ordered and types.is_dictionary(own):
            own = pa.dictionary(own.index_type, own.value_type, ordered=True)
        fields[field.name] = storable(own, field.name)
    if not fields:
        raise UsageError("it has no column", "pass the table with its columns, even if it has no row")
    return pa.schema(fields)


def storable_batch(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    columns = []
    for column, field in zip(batch.columns, schema, strict=True):
        try:
            # Parquet would cut an overlong decimal, or the hours of a date, in silence.
            column.validate(full=True)
            columns.append(without_runs(column).cast(field.type))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise UsageError(f"column `{field.name}`: {error}", "cast it to another type, or leave it out") from error
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def without_runs(column: pa.Array) -> pa.Array:
    if not types.is_run_end_encoded(column.type):
        return column
    # It is slow to import, and seldom needed.
    from pyarrow.compute import run_end_decode

    return run_end_decode(column)


def storable(own: pa.DataType, column: str) -> pa.DataType:
    def inner(field: pa.Field) -> pa.Field:
        return field.with_type(storable(field.type, column))

    if isinstance(own, pa.BaseExtensionType):
        if own.extension_name not in KNOWN_EXTENSIONS:
            raise UsageError(
                f"column `{column}` is a `{own.extension_name}`, of which only the inner numbers or bytes would arrive",
                "cast it to a plain type, or leave it out",
            )
        return pa.json_() if own.extension_name == "arrow.json" else own
    if types.is_interval(own) or types.is_union(own):
        raise UsageError(f"column `{column}` is a `{own}`, which cannot be written", "cast it to text, or leave it out")
    if types.is_dictionary(own):
        labels = storable(own.value_type, column)
        if labels not in LABELS:
            return labels
        # Batches may each bring other labels, and together more than their own indices can count.
        return pa.dictionary(pa.int32(), labels, own.ordered)
    if types.is_struct(own):
        return pa.struct(map(inner, own))
    if types.is_map(own):
        return pa.map_(inner(own.key_field), inner(own.item_field))
    if types.is_list(own) or types.is_large_list(own) or types.is_fixed_size_list(own):
        return pa.large_list(inner(own.value_field))
    if types.is_string_view(own):
        return pa.large_string()
    if types.is_binary_view(own):
        return pa.large_binary()
    if types.is_timestamp(own) and own.unit == "s":
        return pa.timestamp("ms", own.tz)
    if types.is_time32(own):
        return pa.time64("us")
    if types.is_date64(own):
        return pa.date32()
    return own
