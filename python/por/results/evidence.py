"""Overviews, and what can be verified."""

from datetime import datetime

from .amendments import Amendment, Notice
from .audits import Audit
from .contracts import Contract
from .exchanges import Anomaly, Exchange, Receipt
from .policies import Mandate
from .record import Record, record


@record
class ExchangeAnomaly(Anomaly):
    exchange: str


@record
class Status(Record):
    party: str
    attested: bool
    anomalies: list[ExchangeAnomaly]
    open_audits: list[Audit]
    to_sign: list[str]
    to_receive: list[str]
    to_decide: list[str]
    pending_amendments: list[Amendment]
    open_notices: list[Notice]
    has_recovery_key: bool
    mandates: list[Mandate]
    overseers: list[str]


@record
class History(Record):
    exchange: Exchange
    receipt: Receipt | None
    audits: list[Audit]
    amendments: list[Amendment]
    notices: list[Notice]


@record
class Agreement(Record):
    contract: Contract
    exchanges: list[History]


@record
class Report(Record):
    made: datetime
    contracts: list[Agreement]


@record
class Underivable(Record):
    result: str
    rows: list[int]


@record
class Shortfall(Record):
    """What a replay can no longer show after amendments."""

    underivable: list[Underivable]
    amended_by_destination: int
    checks_skipped: bool


@record
class Replay(Record):
    id: str
    same_witness: bool | None
    receipt: Receipt
    broker: str
    keys: dict[str, str]
    """The bundle names its own keys, so compare these and `broker` with ones that you know."""
    pcr0: str | None
    shortfall: Shortfall


@record
class Attestation(Record):
    module_id: str
    time: datetime
    pcrs: dict[str, str]
    nonce: str | None
    user_data: str | None
    public_key: str | None


@record
class Ledger(Record):
    id: str
    size: int
    root: str


@record
class Restore(Record):
    number: int
    at: datetime
    reason: str


@record
class DeclaredRestore(Record):
    restore: Restore
    kept: dict[str, int]
    receipts: list[Receipt]


@record
class Loss(Record):
    restore: Restore
    ledgers: dict[str, list[int]]
    """For each ledger that was cut: how many entries this party had seen, and how many the backup had."""
    receipts: list[Receipt]
    amended: dict[str, int]


@record
class Function(Record):
    topic: str
    signature: str
    extension: bool
