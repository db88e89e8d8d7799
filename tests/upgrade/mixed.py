"""A client of one version at a broker of the other."""

import feeds
import new_terms
import plugins
from checks import expect, expect_equal
from deployment import AUDITOR, DESTINATION, PARTIES, SENDER
from sources import CSV, SOURCES

UPGRADE_THE_BROKER = "upgrade.*broker|broker.*upgrade"


def released_client(check, deployment, versions):
    monthly = start(check, deployment, client=versions.released, broker=versions.new)
    daily_work(check, deployment, versions, monthly)
    for upgraded, role in [(SENDER, "sender"), (DESTINATION, "destination")]:
        claim = f"a further month of each feed works when only the {role} has upgraded"
        with check(claim), deployment.trying(versions.new, upgraded):
            for feed in monthly:
                feed.next_month()
                feed.audit_live(feed.exchanges[-1])


def released_broker(check, deployment, versions):
    monthly = start(check, deployment, client=versions.new, broker=versions.released)
    daily_work(check, deployment, versions, monthly)
    for source in SOURCES:
        with check(f"a draft from {source.format} works, or is refused with advice to upgrade the broker"):
            try_draft(deployment, source)
    with check("a share fails if the released engine's result is not the sender's own"):
        expect_results_compared(deployment)
    with check("a contract with a new term is refused with advice to upgrade the broker"):
        new_terms.skip_unless_known(deployment)
        deployment.attempt(SENDER, "contract", "propose", new_terms.FILE).expect_refusal(UPGRADE_THE_BROKER)


def start(check, deployment, client, broker):
    """Returns a feed from each kind of source, and into each kind of destination."""
    with check("the parties join", needed=True):
        deployment.use(client)
        deployment.serve(broker)
        deployment.join()
        chosen = ["visits_csv", "readings_parquet", "samples_table", "samples_typed"]
        return [feed for feed in feeds.prepare(deployment) if feed.name in chosen]


def daily_work(check, deployment, versions, monthly):
    for feed in monthly:
        with check(f"{feed}: agree, share, receive, audit and trace"):
            feed.agree()
            feed.next_month()
            deployment.audit_both(feed.exchanges[0])
            feed.audit_live(feed.exchanges[0])
            feed.expect_traced()
    with check("the release's plugins are published, check a witness and judge audits"):
        feed = plugins.agree(deployment, versions, "with_plugins")
        feed.next_month()
        plugins.expect_check_to_refuse(feed)
        plugins.expect_verifier_to_judge(feed)

    feed, place = feeds.plain(deployment, "by_hand"), CSV.place(deployment)
    with check("a draft is checked, and a result is received with `--out` and `por finalize`", needed=True):
        deployment.write("draft.toml", feeds.terms(feed.name, CSV))
        deployment.por(SENDER, "contract", "check", "draft.toml", "--data", place, "--param", "month=1")
        feed.agree()
        exchange = feed.share().json()["id"]
        deployment.por(DESTINATION, "receive", exchange, "--out", "delivered")
        deployment.write("mapping.csv", "result,_row,relation,key\nby_hand,1,by_hand,V1\nby_hand,2,by_hand,V2\n")
        deployment.por(DESTINATION, "finalize", exchange, "--mapping", "mapping.csv", "--key", "by_hand=id")
        deployment.audit(exchange, DESTINATION, "delivered")
    with check("check, holds, link, refill and the agent"):
        deployment.por(SENDER, "check", exchange, "--from", place)
        expect(exchange in str(deployment.por(SENDER, "holds", "visits", "V1")), "`por holds` omits the exchange")
        deployment.por(SENDER, "link", exchange, feed.name, "1", "--from", place, "--identifier", "visits.code")
        deployment.por(SENDER, "refill", exchange)
        audit = deployment.open_audit(exchange, SENDER)
        deployment.por(SENDER, "agent", "--once")
        expect_equal(deployment.por(AUDITOR, "audit", "show", audit)["state"], "accepted", "the audit")
    with check("an export replays under the new host"):
        deployment.por(SENDER, "export", exchange, "--out", "bundle.zip")
        deployment.use(versions.new, "outsider")
        deployment.por("outsider", "verify", "bundle.zip", "--witness", place, "--result", "delivered")
    with check("a legal hold, a new key and a contract's end"):
        deployment.por(AUDITOR, "exchange", "hold", exchange)
        deployment.por(AUDITOR, "exchange", "release", exchange)
        deployment.por(SENDER, "key", "rotate")
        expect_equal(deployment.por(SENDER, "contract", "end", feed.contract)["state"], "ended", "the contract")
    with check("status, reports, lists and the ledgers' proofs"):
        for party in PARTIES:
            expect_equal(len(deployment.por(party, "status")["anomalies"]), 1, "the count of anomalies")
            expect(exchange in str(deployment.por(party, "report")), "`por report` omits the exchange")
            deployment.por(party, "ledger", "verify")
        for command in ["contract list", "exchange list", "exchange lineage", "party list", "policy list"]:
            expect(deployment.por(AUDITOR, *command.split()), f"`por {command}` gives nothing")


def expect_results_compared(deployment):
    """The released engine drops the hours that are added to a date."""
    sql = "SELECT id, DATE '2030-01-01' + INTERVAL '36 hours' AS due FROM visits"
    terms = f"""name = "hours"\nsender = "{SENDER}"\ndestination = "{DESTINATION}"\nretain = "1 year"
        queries.hours = "{sql}"\nwitness.visits.key = ["id"]"""
    deployment.write("hours.toml", terms)
    contract = deployment.por(SENDER, "contract", "propose", "hours.toml")["id"]
    deployment.por(DESTINATION, "contract", "sign", contract)
    shared = deployment.attempt(SENDER, "share", contract, "--from", CSV.place(deployment))
    shared.expect_refusal("not the one computed here")


def try_draft(deployment, source):
    name, place = f"drafted_{source.relation}", source.place(deployment)
    deployment.write(f"{name}.sql", f"SELECT * FROM {source.relation}")
    options = ["--query", f"{name}.sql", "--destination", DESTINATION, "--auditor", AUDITOR, "--out", f"{name}.toml"]
    deployment.por(SENDER, "contract", "new", "--data", place, *options)
    proposed = deployment.attempt(SENDER, "contract", "propose", f"{name}.toml")
    if proposed.code:
        proposed.expect_refusal(UPGRADE_THE_BROKER)
        return
    contract = proposed.json()["id"]
    deployment.por(DESTINATION, "contract", "sign", contract)
    exchange = deployment.por(SENDER, "share", contract, "--from", place)["id"]
    deployment.por(DESTINATION, "receive", exchange, "--into", f"stored/{name}")
    deployment.audit_both(exchange)
