"""Policy packs and plugins."""

from datetime import datetime
from typing import Literal

from .record import Record, Verdict, record


@record
class Pack(Record):
    name: str
    version: int
    description: str
    policies: str


@record
class PackPin(Record):
    name: str
    digest: str


@record
class PublishedPack(Record):
    digest: str
    pack: Pack
    publisher: str | None


@record
class Mandate(Record):
    regulator: str
    pack: str
    parties: list[str]
    attributes: dict[str, str]
    lifted: bool
    starts: datetime | None
    oversight: bool
    covers: list[str]


@record
class Policies(Record):
    packs: list[PublishedPack]
    mandates: list[Mandate]


@record
class Objection(Record):
    """Of a pack that is not in force yet."""

    pack: str
    rule: str
    action: str
    reason: str
    remedy: str
    starts: datetime | None


@record
class PolicyTest(Record):
    name: str
    failure: str | None


@record
class PolicyTests(Record, Verdict):
    tests: list[PolicyTest]
    failed: int

    def __bool__(self) -> bool:
        return self.failed == 0


@record
class ContractImpact(Record):
    id: str
    name: str
    sender: str
    destination: str
    stopped: bool
    objections: list[Objection]
    untried: str | None


@record
class Impact(Record):
    judged: int
    contracts: list[ContractImpact]


@record
class Plugin(Record):
    id: str
    kind: Literal["engine", "constraint", "verifier"]
    bytes: int


@record
class InspectedPlugin(Plugin):
    imports: list[str]


@record
class Finding(Record):
    message: str
    count: int


@record
class PluginRun(Record, Verdict):
    passed: bool
    findings: list[Finding]
    fuel: int
    memory: int

    def __bool__(self) -> bool:
        return self.passed
