"""SQL that was signed under the release, and whose meaning has changed or was an accident."""

import duckdb
import feeds
from checks import expect, expect_equal
from deployment import DESTINATION, SENDER
from sources import CSV

QUERIES = {
    "steady": "SELECT id, note FROM visits WHERE month <= $month",
    "changed": "SELECT id, CAST(2.7 AS int) AS rounded, fee / 3 AS third FROM visits WHERE month <= $month",
    "accident": "SELECT id FROM visits WHERE month <= $month AND month::text <> 0",
}


def signed_sql(check, deployment, versions):
    def terms(name):
        return feeds.terms(name, CSV).replace("SELECT * FROM visits WHERE month <= $month", QUERIES[name])

    def share(contract):
        return deployment.attempt(SENDER, "share", contract, "--from", CSV.place(deployment), "--param", "month=1")

    def changes(name):
        return deployment.por(DESTINATION, "contract", "check", contracts[name])["changes"]

    with check("the release shares under three contracts", needed=True):
        deployment.use(versions.released)
        feeds.prepare(deployment)
        deployment.serve(versions.released)
        deployment.join()
        contracts = {name: deployment.agree(terms(name), [DESTINATION]) for name in QUERIES}
        for contract in contracts.values():
            share(contract).json()
        deployment.stop()
        deployment.use(versions.new)
        deployment.serve(versions.new)

    with check("`por contract check` finds no change in plain SQL"):
        expect_equal(changes("steady"), [], "the changes")
    with check("it tells the destination of a changed meaning and a changed type"):
        [found] = changes("changed")
        expect(found["meanings"], "no meaning has changed")
        expect_equal([own["column"] for own in found["types"]], ["third"], "the columns of another type")
    with check("a new exchange has the right value"):
        deployment.por(DESTINATION, "receive", share(contracts["changed"]).json()["id"], "--out", "changed")
        values = duckdb.sql(f"SELECT DISTINCT rounded FROM '{deployment.folder}/changed/changed.parquet'").fetchall()
        expect_equal(values, [(3,)], "2.7 as an integer")
    with check("a signed accident still runs, with a warning and a rewrite"):
        outcome = share(contracts["accident"])
        outcome.json()
        expect("warning: " in outcome.errors and "help: " in outcome.errors, f"it says: {outcome.errors}")
        expect(changes("accident")[0]["accidents"], "`por contract check` does not name it")
    with check("the same SQL is refused under a new contract"):
        share(deployment.agree(terms("accident").replace("6 years", "7 years"), [DESTINATION])).expect_refusal("text")
