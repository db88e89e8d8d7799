"""Where rows went, and what binds them."""

from dataclasses import field
from datetime import datetime
from typing import Literal

from .amendments import Amendment, AmendmentKind, Gap, Notice
from .record import Record, RowId, Side, record


@record
class Coverage(Record):
    complete: bool
    """If not, rows may be missing from the answer."""
    gaps: list[Gap]
    doubt: str | None
    notes: list[str]


@record
class TraceRow(Record):
    party: str
    relation: str | None
    key: list[str] | None
    role: Literal["contributor", "linked", "received"]
    exchange: str
    contract: str
    counterparty: str
    result: str | None
    row: int | None = field(metadata={"key": "_row"})
    finalized: bool
    published: datetime
    hops: int
    assumed: bool
    anomaly: bool
    amended: AmendmentKind | None
    went_on: bool


@record
class ColumnUse(Record):
    exchange: str
    result: str
    relation: str
    column: str
    usage: Literal["copied", "derived", "aggregated", "tested"]
    into: str | None


@record
class Trace(Coverage):
    rows: list[TraceRow]
    columns: list[ColumnUse]


@record
class Hold(Record):
    contract: str
    contract_name: str
    exchange: str
    side: Side
    until: datetime
    legal_hold: bool


@record
class Holds(Coverage):
    holds: list[Hold]


@record
class Disclosure(Record):
    exchange: str
    contract_name: str
    purpose: str
    sender: str
    recipient: str
    published: datetime
    retain_until: datetime
    hops: int
    rows: int
    columns: list[ColumnUse]
    assumed: bool
    went_on: bool


@record
class Person(Coverage):
    party: str
    referring: list[RowId]
    disclosures: list[Disclosure]
    holds: list[Hold]
    amendments: list[Amendment]
    notices: list[Notice]


@record
class Link(Record):
    identifier: str
    values: list[str | None]
