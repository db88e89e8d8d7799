"""Parties and their keys."""

from dataclasses import field
from datetime import datetime
from typing import Literal, TypeAlias

from .record import Record, record

KeyRole: TypeAlias = Literal["main", "recover", "read", "answer"]


@record
class Member(Record):
    name: str
    key: str
    fingerprint: str
    regulator: bool
    attributes: dict[str, str]


@record
class Joined(Member):
    attested: bool


@record
class PublicKey(Record):
    key: str
    fingerprint: str


@record
class OtherKey(Record):
    key: str
    role: KeyRole
    added: datetime
    revoked: datetime | None


@record
class Keys(Record):
    main: str
    other_keys: list[OtherKey]


@record
class Token(Record):
    url: str
    pin: str
    token: str = field(repr=False)
    receipt_key: str
