"""Writes frames as Parquet, a batch at a time."""

from collections.abc import Mapping, Sized
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import UsageError
from .interrupts import interrupts_kept
from .storable import storable_batch, storable_schema
from .streams import ArrowStream, open_stream, ordered_columns

# Bounds the memory that a cast takes, and how long an interrupt waits.
BATCH_ROWS = 1 << 17
LONGEST_NAME = 230


def write_relations(frames: Mapping[str, ArrowStream], folder: Path) -> None:
    if not frames:
        raise UsageError("the data has no relation", 'pass a frame for each, as in `{"patients": frame}`')
    files = {name: folder / file_name(name) for name in frames}
    for name, frame in frames.items():
        write_frame(frame, files[name], name)


def file_name(relation: object) -> str:
    if (
        not isinstance(relation, str)
        or not relation.isprintable()
        or not 0 < len(relation.encode()) <= LONGEST_NAME
        or "/" in relation
        or relation.startswith((".", "~$"))
    ):
        raise UsageError(f"{relation!r} cannot be the name of a relation", "use the name that the contract has")
    # `por` takes the part before the extension for a codec, and so would read `sales.gz.parquet` as `sales`.
    return f"{relation}.snappy.parquet" if "." in relation else f"{relation}.parquet"


def write_frame(frame: ArrowStream, file: Path, name: str) -> None:
    try:
        with interrupts_kept():
            rows = copy_rows(frame, file)
    except UsageError as error:
        raise UsageError(f"`{name}`: {error.detail}", error.help) from error.__cause__
    except (pa.ArrowException, ValueError, TypeError, OverflowError, OSError) as error:
        # What goes wrong in a stream's source arrives as an OSError too, but with no number.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        cause = "; ".join(map(str, error.args))
        raise UsageError(f"`{name}` cannot be read: {cause}", "mend that in the frame, or in its source") from error
    # An audit that is answered from a used-up stream would be rejected, and that stays on record.
    if rows == 0 and not isinstance(frame, Sized):
        raise UsageError(
            f"`{name}` is a stream with no rows left",
            "a stream can be read only once, so open it again; if it is meant to be empty, pass an empty table",
        )


def copy_rows(frame: ArrowStream, file: Path) -> int:
    rows = 0
    with open_stream(frame) as stream:
        schema = storable_schema(stream.schema, ordered_columns(frame))
        with pq.ParquetWriter(file, schema, compression="snappy") as writer:
            for batch in stream:
                for start in range(0, batch.num_rows, BATCH_ROWS):
                    writer.write_batch(storable_batch(batch.slice(start, BATCH_ROWS), schema))
                rows += batch.num_rows
    return rows
