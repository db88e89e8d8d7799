"""The release's store, homes, bundles and plugins, under the new programs."""

import re
from hashlib import sha256
from zipfile import ZipFile

import feeds
import history
import plugins
from checks import Skipped, expect, expect_equal, expect_kept
from deployment import AUDITOR, DESTINATION, PARTIES, SENDER
from sources import CSV, POSTGRES, SOURCES


def upgrade(check, deployment, versions):
    with check("the release makes a store, homes and bundles", needed=True):
        deployment.use(versions.released)
        deployment.serve(versions.released)
        past = history.make(deployment, versions)
        answers = {
            topic: {question: deployment.por(*question) for question in own} for topic, own in questions(past).items()
        }
        deployment.stop()

    deployment.use(versions.new)
    with check("the release's store verifies"):
        verify_store(deployment)
    replays(check, deployment, past)
    with check("the new broker opens the release's store", needed=True):
        deployment.serve(versions.new)

    deployment.use(versions.released)
    with check("the released client, in its old homes, gets the same answers as before"):
        for own in answers.values():
            ask_again(deployment, own)
    deployment.use(versions.new)
    for topic, own in answers.items():
        with check(f"{topic} are the same as before"):
            ask_again(deployment, own)

    audits(check, deployment, past)
    unfinished_business(check, deployment, past)
    further_months(check, deployment, past)
    released_plugins(check, deployment, past)
    erasure(check, deployment, past)

    with check("every ledger extends the checkpoints that the parties saved"):
        for party in PARTIES:
            deployment.por(party, "ledger", "verify")
    with check("the store verifies with both versions' entries in it"):
        deployment.stop()
        verify_store(deployment)


def questions(past):
    """Commands that change nothing, by topic, each with the party that asks."""
    traces = [question for feed in past.feeds for question in feed.trace_questions()]
    traces.append(("trace", "forward", SENDER, "stays", "S1"))
    exchanges = [feed.exchanges[0] for feed in [*past.feeds, past.with_plugins]]
    return {
        "traces": [(AUDITOR, *question) for question in dict.fromkeys(traces)]
        + [(SENDER, *traces[0]), (DESTINATION, *traces[1])],
        "holds": [(SENDER, "holds", source.relation, *source.key.values()) for source in SOURCES],
        "contracts": [(SENDER, "contract", "list"), (SENDER, "contract", "show", past.with_plugins.contract)],
        "exchanges and receipts": [(AUDITOR, "exchange", "list")]
        + [(SENDER, "exchange", "show", exchange) for exchange in exchanges],
        "verdicts and anomalies": [(party, "status") for party in PARTIES]
        + [(AUDITOR, "audit", "list", past.with_plugins.exchanges[0])],
        "parties and the published pack": [(AUDITOR, "party", "list"), (AUDITOR, "policy", "show", "no-marketing")],
    }


def ask_again(deployment, answers):
    for question, before in answers.items():
        outcome = deployment.attempt(*question)
        expect_kept(outcome.json(), before, outcome.command)


def verify_store(deployment):
    """In the sender's home, whose checkpoints reveal entries lost at the end."""
    findings = deployment.por(SENDER, "ledger", "verify", "--dir", "broker")
    expect(findings["entries"] and findings["with_key"] and not findings["faults"], f"the findings are {findings}")


def replay(deployment, feed, bundle, witness):
    return deployment.por("outsider", "verify", bundle, "--witness", witness, "--result", f"delivered/{feed.name}")


def saved_witness(feed):
    return f"homes/{SENDER}/exchanges/{feed.exchanges[0]}/witness"


def replays(check, deployment, past):
    def replay_both(feed):
        replayed = replay(deployment, feed, f"bundles/{feed.name}-{SENDER}.zip", saved_witness(feed))
        expect_equal(replayed["same_witness"], True, "`same_witness`")
        replay(deployment, feed, f"bundles/{feed.name}-{DESTINATION}.zip", saved_witness(feed))

    for source in SOURCES:
        with check(f"the release's bundles of a {source.format} source replay on its engine, with no broker"):
            feed = next(feed for feed in past.feeds if feed.source is source)
            replay_both(feed)
            replay(deployment, feed, f"bundles/{feed.name}-{SENDER}.zip", source.place(deployment))
    with check("the release's bundles replay with its built-in checks and its check plugin"):
        replay_both(past.with_plugins)
    with check("a replay refuses another witness"):
        name = past.with_plugins.name
        options = ["--witness", "altered", "--result", f"delivered/{name}"]
        deployment.attempt("outsider", "verify", f"bundles/{name}-{SENDER}.zip", *options).expect_refusal("not valid")


def audits(check, deployment, past):
    with check("the audit that the release left open is accepted"):
        deployment.answer(past.open_audit, SENDER)
    for source in SOURCES:
        exchanges = [feed.exchanges[0] for feed in past.feeds if feed.source is source]
        with check(f"the sender passes from its saved witnesses of {source.format}"):
            for exchange in exchanges:
                deployment.audit(exchange, SENDER)
        with check(f"the sender passes from its {source.format} source"):
            for exchange in exchanges:
                deployment.audit(exchange, SENDER, source.place(deployment))
    for feed in past.feeds:
        with check(f"the destination passes from where it received {feed}"):
            deployment.audit(feed.exchanges[0], DESTINATION)
    with check("the sender passes from data that it rekeyed"):
        deployment.audit(past.rekeyed.exchanges[0], SENDER, "migrated")
    with check("a changed value is still rejected"):
        feed = next(feed for feed in past.feeds if feed.source is CSV)
        deployment.audit(feed.exchanges[0], SENDER, "altered", verdict="rejected")
    with check("both sides refill the release's exchanges from their live data"):
        for feed in past.feeds:
            deployment.por(SENDER, "refill", feed.exchanges[0], "--from", feed.source.place(deployment))
            deployment.por(DESTINATION, "refill", feed.exchanges[0])


def unfinished_business(check, deployment, past):
    with check("the result that the release published is received"):
        past.unreceived.receive()
        deployment.audit_both(past.unreceived.exchanges[0])
    with check("the contract that the release proposed is signed, with a rotated key, and shared under"):
        deployment.por(DESTINATION, "contract", "sign", past.unsigned.contract)
        past.unsigned.next_month()
    with check("the pack that the release mandated still binds"):
        deployment.write("marketing.toml", feeds.terms("marketing", CSV, 'purpose = "marketing"'))
        deployment.attempt(SENDER, "contract", "propose", "marketing.toml").expect_refusal("not for marketing")
    with check("the new broker exports the release's exchange with the engine and plugins that replay it"):
        feed = past.with_plugins
        deployment.por(SENDER, "export", feed.exchanges[0], "--out", "again.zip")
        replay(deployment, feed, "again.zip", saved_witness(feed))
        # A replay does not miss a component whose machine code is cached.
        exported, before = (components(deployment, name) for name in ["again.zip", f"bundles/{feed.name}-{SENDER}.zip"])
        expect(before and exported >= before, f"the bundle lacks the components {before - exported}")


def components(deployment, bundle):
    with ZipFile(deployment.folder / bundle) as members:
        return {sha256(members.read(name)).hexdigest() for name in members.namelist() if name.endswith(".wasm")}


def further_months(check, deployment, past):
    shares = {}
    for feed in past.feeds:
        with check(f"a further month goes from {feed}, and both months pass and are traced"):
            shares[feed.name] = feed.share()
            feed.receive()
            for exchange in feed.exchanges:
                feed.audit_live(exchange)
            feed.expect_traced()

    feed = past.feeds[0]
    with check("`por share` says when a contract moves to another engine"):
        engines = {deployment.por(SENDER, "exchange", "show", own)["receipt"]["engine"] for own in feed.exchanges}
        expect(feed.name in shares, "the further month was not shared")
        if len(engines) == 1:
            raise Skipped("both versions have the same engine")
        expect(mentions_engine(shares[feed.name]), f"{shares[feed.name].command} has no note with `engine`")
    with check("`por share` says nothing of the engine when it stays"):
        outcome = feed.share()
        expect(not mentions_engine(outcome), f"{outcome.command} has a note with `engine`")


def erasure(check, deployment, past):
    feed = next(feed for feed in past.feeds if feed.source is POSTGRES and feed.destination == "Parquet")
    with check("a row of the release's exchanges is erased on both sides, and their audits still pass"):
        deployment.por(AUDITOR, "exchange", "release", past.feeds[0].exchanges[0])
        request = ["erase", POSTGRES.relation, *POSTGRES.key.values(), "--reason", "asked"]
        deployment.por(AUDITOR, "amendment", "approve", deployment.por(SENDER, *request)["id"])
        deployment.postgres.run(SENDER, "DELETE FROM samples WHERE ward = 'W1'")
        [notice] = deployment.por(DESTINATION, "notice", "list", feed.exchanges[0])["notices"]
        erased = deployment.por(DESTINATION, "erase", notice["relation"], *notice["key"], "--reason", "notice")
        expect_equal(erased["state"], "approved", "the answer to the notice")
        feed.audit_live(feed.exchanges[0])
        deployment.audit(feed.exchanges[0], SENDER)


def mentions_engine(outcome):
    return re.search(r"\bengine", f"{outcome.errors} {outcome.json().get('notes')}") is not None


def released_plugins(check, deployment, past):
    feed = past.with_plugins
    with check("the new host compiles the release's plugins afresh"):
        for file, kind in [(plugins.CHECK, "constraint"), (plugins.VERIFIER, "verifier")]:
            inspected = deployment.attempt("outsider", "plugin", "inspect", file, POR_CACHE="empty-cache").json()
            expect_equal(inspected["kind"], kind, f"the kind of {file}")
    with check("the release's verifier plugin judges the challenges that it made before"):
        plugins.expect_verifier_to_judge(feed)
    with check("the release's plugins serve a further month of their contract"):
        feed.next_month()
        deployment.audit_both(feed.exchanges[-1])
    with check("the release's check plugin still refuses what it should"):
        plugins.expect_check_to_refuse(feed)
