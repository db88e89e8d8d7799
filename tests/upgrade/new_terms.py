"""The released client is refused a contract that it cannot understand, and nothing else."""

import feeds
from checks import Skipped, expect, expect_equal
from deployment import AUDITOR, DESTINATION, SENDER
from sources import CSV

NEW_TERM = 'witness.visits.types = { code = "text" }'
NAME, FILE = "with_types", "with-types.toml"


def released_client(check, deployment, versions):
    deployment.use(versions.released)
    deployment.use(versions.new, SENDER)
    feeds.prepare(deployment)
    with check("the new `por` knows the term `types`", needed=True):
        skip_unless_known(deployment)

    before, after, typed = (feeds.plain(deployment, name) for name in ["before", "after", NAME])
    with check("an upgraded sender proposes it to a destination and an auditor who have not upgraded", needed=True):
        deployment.serve(versions.new)
        deployment.join()
        before.agree()
        before.next_month()
        typed.agree(NEW_TERM, signers=[])

    with check("the released `por contract sign` fails with `upgrade por`, and signs nothing"):
        deployment.attempt(DESTINATION, "contract", "sign", typed.contract).expect_refusal("upgrade por")
        expect_equal(deployment.por(SENDER, "contract", "show", typed.contract)["state"], "proposed", "the contract")
    with check("the released `por contract show` does not show it without that term"):
        shown = deployment.attempt(DESTINATION, "contract", "show", typed.contract)
        shown.expect_refusal("upgrade por")
    overviews(check, deployment, DESTINATION, before, "while it is proposed")
    with check("the released client's other contracts work, by name too"):
        before.next_month()
        deployment.audit_both(before.exchanges[-1])
        after.agree(signers=[])
        deployment.por(DESTINATION, "contract", "sign", after.name)
        after.next_month()

    with check("the destination upgrades, signs and receives", needed=True):
        deployment.use(versions.new, DESTINATION)
        deployment.por(DESTINATION, "contract", "sign", typed.contract)
        typed.next_month()
    overviews(check, deployment, AUDITOR, before, "once it has an exchange")
    with check("the released auditor still audits and traces the other contracts"):
        deployment.audit_both(before.exchanges[0])
        before.expect_traced()


def skip_unless_known(deployment):
    """Leaves the terms in FILE."""
    deployment.write(FILE, feeds.terms(NAME, CSV, NEW_TERM))
    options = ["--data", CSV.place(deployment), "--param", "month=1", "--out", "probe"]
    outcome = deployment.attempt(SENDER, "witness", "--contract", FILE, *options)
    if "there is no term `types`" in outcome.errors:
        raise Skipped("the new `por` has no term `types` yet")
    outcome.json()


def overviews(check, deployment, party, other, when):
    with check(f"the released `por contract list` works {when}"):
        listed = [contract["id"] for contract in deployment.por(party, "contract", "list")]
        expect(other.contract in listed, "it omits another contract")
    with check(f"the released `por status` works {when}"):
        deployment.por(party, "status")
    with check(f"the released `por report` covers another contract, and refuses to leave this one out, {when}"):
        report = deployment.por(party, "report", "--contract", other.contract)
        expect(other.exchanges[0] in str(report), "it omits that contract's exchange")
        deployment.attempt(party, "report").expect_refusal("upgrade por")
