"""Exchanges, with their witnesses and results."""

from dataclasses import field
from datetime import datetime
from pathlib import Path
from typing import Literal

from .policies import Objection, PackPin
from .record import Problem, Record, Scheme, Side, record


@record
class Column(Record):
    name: str
    type: str


@record
class Relation(Record):
    name: str
    columns: list[Column]
    key: list[str]
    rows: int


@record
class Anomaly(Record):
    kind: Literal["audit-rejected", "audit-unanswered", "mapping-overdue", "refill-not-made", "notice-overdue"]
    side: Side
    party: str
    since: datetime
    audit: str | None


@record
class ClosedAnomaly(Record):
    anomaly: Anomaly
    closed_by: str
    closed: datetime
    reason: str | None


@record
class Obligation(Record):
    side: Side
    scheme: Scheme
    keeps: list[Relation] | None
    audits: int
    challenges_left: int
    next_audit: datetime | None
    revision: int


@record
class Publication(Record):
    published: datetime
    retain_until: datetime
    fetched: datetime | None
    parameters: dict[str, str]
    results: list[Relation]
    sides: list[Obligation]
    anomalies: list[Anomaly]
    closed_anomalies: list[ClosedAnomaly]
    held_by: list[str]
    open_notices: int
    suppressed: list[str]
    objections: list[Objection]


@record
class Exchange(Record):
    id: str
    contract: str
    sender: str
    destination: str
    state: Literal["running", "failed", "published", "finalized", "expired", "destroyed"]
    problem: Problem | None
    record: Publication | None
    """None before it is published, and once it is destroyed."""


@record
class Kept(Record):
    """How much of a relation is in the witness."""

    relation: str
    source_rows: int
    rows: int
    contributors: int
    linked: int
    context: int
    columns: list[str]


@record
class Shared(Exchange):
    witness: list[Kept]
    saved: Path


@record
class Stored(Record):
    relation: str
    key: list[str]
    rows: int
    inserted: int


@record
class Received(Exchange):
    stored: list[Stored] = field(default_factory=list)


@record
class Receipt(Record):
    contract: str
    exchange: str
    sender: str
    destination: str
    attested: bool
    parameters: dict[str, str]
    policies: list[PackPin]
    engine: str
    witness: str
    result: str
    mapping: str | None
    published: datetime
    retain_until: datetime


@record
class Witness(Record):
    results: list[Relation]
    witness: list[Kept]
    fuel: int
    memory: int
