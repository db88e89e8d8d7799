"""Erasures, corrections and their notices."""

from datetime import datetime
from typing import Literal, TypeAlias

from .record import Record, RowId, Scheme, Side, record

AmendmentKind: TypeAlias = Literal["erase", "correct"]
AmendmentState: TypeAlias = Literal["pending", "approved", "refused"]


@record
class Gap(Record):
    """Why rows may be missing from an answer."""

    kind: str
    message: str


@record
class AmendedExchange(Record):
    exchange: str
    contract: str
    side: Side
    state: AmendmentState
    rows: int | None
    awaiting: list[str]
    decided: datetime | None
    decided_by: str | None
    remark: str | None


@record
class Amendment(Record):
    id: str
    kind: AmendmentKind
    party: str
    state: AmendmentState
    requested: datetime
    reason: str | None
    ids: list[RowId]
    exchanges: list[AmendedExchange]


@record
class RequestedAmendment(Amendment):
    unknown: list[list[str]]
    """The keys that no exchange has."""
    gaps: list[Gap]


@record
class PlannedAmendment(Record):
    exchange: str
    side: Side
    scheme: Scheme
    is_binding: bool
    ids: list[RowId]
    approvers: list[str]


@record
class AmendmentPlan(Record):
    exchanges: list[PlannedAmendment]
    unknown: list[list[str]]
    gaps: list[Gap]


@record
class Notice(Record):
    id: str
    kind: AmendmentKind
    exchange: str
    party: str
    relation: str | None
    key: list[str] | None
    issued: datetime
    due: datetime | None
    state: Literal["open", "overdue", "erased", "corrected", "kept"]
    answered: datetime | None
    remark: str | None
