"""Audits, and checks of whether one would pass."""

from datetime import datetime
from typing import Any, Literal

from .record import Problem, Record, RowId, Scheme, Side, Verdict, record


@record
class RowFault(RowId):
    fault: Literal["missing", "changed"]


@record
class Damage(Record):
    missing: int
    changed: int
    unsearched: int


@record
class Audit(Record):
    id: str
    exchange: str
    side: Side
    party: str
    state: Literal["open", "accepted", "rejected", "unanswered"]
    scheme: Scheme
    opened_by: str | None
    opened: datetime
    deadline: datetime
    answered: datetime | None
    sample: int | None
    damage: Damage | None
    faults: list[RowFault]

    @property
    def accepted(self) -> bool:
        return self.state == "accepted"


@record
class Answer(Audit, Verdict):
    missing: list[RowId]
    """The rows that the data lacked."""

    def __bool__(self) -> bool:
        return self.accepted


@record
class Answers(Record, Verdict):
    audits: list[Audit]

    @property
    def accepted(self) -> bool:
        return all(audit.accepted for audit in self.audits)

    def __bool__(self) -> bool:
        return self.accepted


@record
class Difference(RowId):
    columns: list[str]


@record
class ExchangeCheck(Record):
    exchange: str
    side: Side
    passes: bool
    missing: list[RowId]
    differing: list[Difference] | None
    problem: Problem | None


@record
class Check(Record, Verdict):
    passes: bool
    exchanges: list[ExchangeCheck]
    complete: bool
    unmapped: list[str]
    """The exchanges that were fetched and not finalized, and so could not be checked."""

    def __bool__(self) -> bool:
        return self.passes


@record
class Rekeyed(Record):
    exchange: str
    rekeyed: bool
    """False if it passes as it stands."""


@record
class AgentEvent(Record):
    event: Literal["answered", "refilled", "announced", "failed"]
    audit: Audit | None
    exchange: str | None
    alert: dict[str, Any] | None
    doing: str | None
    problem: Problem | None
