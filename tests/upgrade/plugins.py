"""A contract that pins the release's check plugin and verifier plugin, beside built-in checks."""

import shutil

import feeds
from checks import expect
from deployment import AUDITOR, DESTINATION, SENDER
from sources import CSV

CHECK, VERIFIER = "consent.wasm", "sampling_verifier.wasm"

TERMS = f"""
    audit.verifier = {{ file = "{VERIFIER}", settings = {{ samples = 50, block-bytes = 4096 }} }}

    [[check]]
    kind = "format"
    relation = "visits"
    column = "id"
    pattern = "V[0-9]"

    [[check]]
    kind = "contributors"
    relation = "visits"
    where = "month > 0"

    [[check]]
    kind = "plugin"
    file = "{CHECK}"
    settings = {{ relation = "visits", column = "consent", purpose = "research" }}
    reads = {{ visits = ["consent"] }}
"""


def agree(deployment, versions, name):
    for file in [CHECK, VERIFIER]:
        shutil.copy(versions.released_guests / file, deployment.folder)
    feed = feeds.plain(deployment, name)
    feed.agree(TERMS, signers=[DESTINATION, AUDITOR])
    return feed


def expect_check_to_refuse(feed):
    """A row of the third month has not consented."""
    place = CSV.place(feed.deployment)
    outcome = feed.deployment.attempt(SENDER, "share", feed.contract, "--from", place, "--param", "month=3")
    outcome.expect_refusal("no consent to research.*visits:V6")


def expect_verifier_to_judge(feed):
    deployment, exchange = feed.deployment, feed.exchanges[0]
    deployment.audit_both(exchange)
    visits = deployment.read(f"{CSV.place(deployment)}/visits.csv")
    expect("12.50" in visits, "there is no value to alter")
    deployment.write("altered/visits.csv", visits.replace("12.50", "12.51"))
    deployment.audit(exchange, SENDER, "altered", verdict="rejected")
