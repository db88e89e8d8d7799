"""Contracts and their drafts."""

from dataclasses import field
from datetime import datetime
from typing import Literal

from .policies import PackPin
from .record import Problem, Record, record


@record
class Terms(Record):
    name: str
    sender: str
    destination: str
    auditors: list[str] = field(default_factory=list)
    retain: str
    queries: dict[str, str]


@record
class Contract(Record):
    id: str
    state: Literal["proposed", "active", "ended"]
    terms: Terms
    proposer: str
    proposed: datetime
    awaiting: list[str]
    warnings: list[str]
    overseers: list[str]


@record
class Draft(Record):
    terms: Terms
    toml: str


@record
class TypeChange(Record):
    column: str
    before: str
    now: str


@record
class QueryChanges(Record):
    query: str
    accidents: list[Problem]
    meanings: list[str]
    types: list[TypeChange]


@record
class ContractCheck(Record):
    policies: list[PackPin]
    with_data: bool
    warnings: list[str]
    changes: list[QueryChanges] | None
