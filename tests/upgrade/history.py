"""What the release leaves behind: years of use in small, with some of it unfinished."""

from dataclasses import dataclass

import feeds
import plugins
from deployment import AUDITOR, DESTINATION, SENDER
from feeds import Feed
from sources import CSV

PACK = """
@id("default")
permit (principal, action, resource);

@id("no-marketing")
@reason("records are not for marketing")
@remedy("state another purpose")
forbid (principal, action in [Action::"signContract", Action::"evaluateQuery"], resource)
when { resource.purpose == "marketing" };
"""


@dataclass
class History:
    feeds: list[Feed]
    with_plugins: Feed
    rekeyed: Feed
    unreceived: Feed
    unsigned: Feed
    open_audit: str


def make(deployment, versions):
    deployment.join()
    mandate_a_pack(deployment)
    monthly = feeds.prepare(deployment)
    for feed in monthly:
        feed.agree()
    with_plugins = plugins.agree(deployment, versions, "with_plugins")
    for feed in [*monthly, with_plugins]:
        feed.share()
        export_result(feed)
        feed.receive()
        for party in [SENDER, DESTINATION]:
            deployment.por(party, "export", feed.exchanges[0], "--out", f"bundles/{feed.name}-{party}.zip")

    rekeyed, unreceived, unsigned = (feeds.plain(deployment, name) for name in ["rekeyed", "unreceived", "unsigned"])
    rekey(rekeyed)
    unreceived.agree()
    unreceived.share()
    unsigned.agree(signers=[])

    first = monthly[0].exchanges[0]
    plugins.expect_verifier_to_judge(with_plugins)
    deployment.por(AUDITOR, "exchange", "hold", first)
    deployment.por(SENDER, "refill", first)
    deployment.por(DESTINATION, "key", "rotate")
    return History(monthly, with_plugins, rekeyed, unreceived, unsigned, deployment.open_audit(first, SENDER))


def mandate_a_pack(deployment):
    deployment.write("pack/pack.toml", 'name = "no-marketing"\nversion = 1\ndescription = "No marketing."\n')
    deployment.write("pack/policies.cedar", PACK)
    deployment.write("pack/tests.json", "[]")
    deployment.por(AUDITOR, "policy", "publish", "pack")
    deployment.por(AUDITOR, "policy", "mandate", "no-marketing")


def export_result(feed):
    """A replay needs the result as it was delivered."""
    feed.deployment.por(DESTINATION, "receive", feed.exchanges[0], "--out", f"delivered/{feed.name}")


def rekey(feed):
    """The sender's rows move to migrated/, under another name and other keys."""
    deployment = feed.deployment
    feed.agree()
    feed.next_month()
    visits = deployment.read(f"{CSV.place(deployment)}/visits.csv")
    deployment.write("migrated/stays.csv", visits.replace("\nV", "\nS"))
    deployment.write("ids.csv", "relation,old,new\nvisits,V1,S1\nvisits,V2,S2\n")
    changes = ["--relation", "visits=stays", "--mapping", "ids.csv"]
    deployment.por(SENDER, "rekey", feed.exchanges[0], "--from", "migrated", *changes)
