"""Monthly feeds: a contract from each kind of source into each kind of destination."""

import json
from dataclasses import dataclass, field

import sources
from checks import expect, expect_equal
from deployment import AUDITOR, DESTINATION, SENDER, Deployment
from sources import CSV, PARQUET, POSTGRES, ROWS_A_MONTH, Source


def terms(name, source, more=""):
    """Each month's result repeats the earlier ones, so the destination has to recognise what it has stored."""
    return f"""
        name = "{name}"
        sender = "{SENDER}"
        destination = "{DESTINATION}"
        auditors = ["{AUDITOR}"]
        retain = "6 years"
        parameters.month = "int"
        queries.{name} = "SELECT * FROM {source.relation} WHERE month <= $month"
        witness.{source.relation}.key = {json.dumps(list(source.key))}
        {more}
    """


@dataclass
class Feed:
    deployment: Deployment
    name: str
    source: Source
    destination: str
    into: str
    contract: str = ""
    exchanges: list[str] = field(default_factory=list)

    def __str__(self):
        return f"{self.source.format} into {self.destination}"

    def agree(self, more="", signers=(DESTINATION,)):
        self.contract = self.deployment.agree(terms(self.name, self.source, more), signers)

    def attempt_share(self):
        place, month = self.source.place(self.deployment), f"month={len(self.exchanges) + 1}"
        return self.deployment.attempt(SENDER, "share", self.contract, "--from", place, "--param", month)

    def share(self):
        """Shares the next month."""
        outcome = self.attempt_share()
        self.exchanges.append(outcome.json()["id"])
        return outcome

    def receive(self):
        received = self.deployment.por(DESTINATION, "receive", self.exchanges[-1], "--into", self.into)
        [stored] = received["stored"]
        expect_equal(received["state"], "finalized", "the exchange")
        expect_equal(stored["rows"], ROWS_A_MONTH * len(self.exchanges), "the count of rows received")
        expect_equal(stored["inserted"], ROWS_A_MONTH, "the count of rows inserted")

    def next_month(self):
        self.share()
        self.receive()

    def audit_live(self, exchange):
        """Both sides answer from where their data is, not from a copy."""
        self.deployment.audit(exchange, SENDER, self.source.place(self.deployment))
        self.deployment.audit(exchange, DESTINATION, self.into)

    def trace_questions(self):
        """Forward from the source's first row, and backward from where the first exchange put it."""
        forward = ("trace", "forward", SENDER, self.source.relation, *self.source.key.values())
        rows = [row for row in self.deployment.por(AUDITOR, *forward)["rows"] if row["exchange"] == self.exchanges[0]]
        expect_equal([row["relation"] for row in rows], [self.name], "where the forward trace leads")
        return forward, ("trace", "backward", DESTINATION, self.name, *rows[0]["key"])

    def expect_traced(self):
        """Every exchange so far leads back to the source's first row."""
        rows = self.deployment.por(AUDITOR, *self.trace_questions()[1])["rows"]
        found = {row["exchange"]: row["key"] for row in rows}
        wanted = {exchange: list(self.source.key.values()) for exchange in self.exchanges}
        expect(found == wanted, f"the backward trace gives {found}, not {wanted}")


def plain(deployment, name):
    return Feed(deployment, name, CSV, "Parquet", f"stored/{name}")


def prepare(deployment):
    """Writes the sources and the destination's own tables, and returns the feeds between them."""
    sources.write_all(deployment)
    postgres, url = deployment.postgres, deployment.postgres.url(DESTINATION)
    postgres.create_afresh(DESTINATION)
    postgres.run(DESTINATION, sources.SAMPLES_TABLE.format("samples_typed"))
    # The release cannot store JSON in a column of that type.
    postgres.run(DESTINATION, "ALTER TABLE samples_typed ALTER raw TYPE text, ALTER doc TYPE text")
    feeds = [Feed(deployment, "samples_typed", POSTGRES, "a table with the source's types", url)]
    for source in [CSV, PARQUET, POSTGRES]:
        name = source.relation
        feeds += [
            Feed(deployment, f"{name}_csv", source, "CSV", f"stored/{name}_csv.csv"),
            Feed(deployment, f"{name}_parquet", source, "Parquet", f"stored/{name}_parquet"),
            Feed(deployment, f"{name}_table", source, "PostgreSQL", url),
        ]
    return feeds
