"""The commands that the other tests do not need, each with its result decoded."""

import datetime as dt
import shutil
import urllib.request

import por
import pyarrow as pa
from stage import OUTCOMES, REPO, Broker, Case, clinic_tables

CONSENT = REPO / "target/guests/wasm32-wasip2/release/consent.wasm"
NITRO_DOCUMENT = REPO.parent / "shared/data/nitro-attestation/yawn_2025_rsa_key.cbor"
NITRO_PCR0 = "8bb159f202bb95d6d4d98e0e103918246cea734f1d57cd263e4fd56075ed53f6fa8c68854817a32749a241e11874c26b"


class Commands(Case):
    def test_keys(self):
        name, file = self.clinic.home.name, self.folder / "read.key"
        self.assertIn(
            (name, self.clinic.key().fingerprint), [(own.name, own.fingerprint) for own in self.lab.parties()]
        )
        added, reader = self.clinic.add_key("read", file), por.Party(self.folder / "reader")
        self.assertFalse(reader.join(self.broker.invitation["url"], name, key_file=file, unattested=True).attested)
        self.assertEqual(
            [(own.key, own.role) for own in self.clinic.revoke_key(added.key).other_keys], [(added.key, "read")]
        )
        self.assertEqual(self.clinic.rotate_key().key, self.clinic.keys().main)
        token = self.clinic.token()
        self.assertEqual(token.url, self.broker.invitation["url"])
        self.assertNotIn(token.token, repr(token))
        self.assertEqual(self.clinic.sign_document("contract-signature", {"contract": "0" * 64}).count("."), 2)

    def test_contracts(self):
        file, data, query = self.folder / "draft.toml", clinic_tables(), self.write("outcomes.sql", OUTCOMES)
        keys = {"patients": "p_id", "results": "r_id"}
        draft = self.clinic.draft_contract(
            data, query, destination=self.lab.home.name, auditors=self.auditor.home.name, key_columns=keys, out=file
        )
        self.assertEqual((draft.toml, draft.terms.auditors), (file.read_text(), [self.auditor.home.name]))
        self.assertTrue(self.clinic.check_contract(file, data).with_data)
        self.assertEqual(set(self.clinic.cut(data, "duckdb", contract=file)), set(data))
        proposed = self.clinic.propose_contract(file)
        self.assertEqual((self.lab.contracts(), self.lab.status().to_sign), ([proposed], [proposed.id]))
        self.assertEqual(self.lab.sign_contract("outcomes").state, "active")
        self.assertEqual(self.lab.end_contract(proposed.id).state, "ended")

    def test_oversight(self):
        exchange, data, clinic = self.exchange(), clinic_tables(), self.clinic.home.name
        tables = self.lab.fetch(exchange)
        self.lab.receive(exchange, into=self.folder / "store", key_columns={"outcomes": "r_id"})
        (row,) = self.auditor.trace("forward", clinic, "patients", 2).rows
        self.assertEqual(row.key, ["R2"])
        self.assertEqual(
            self.clinic.link(exchange, "outcomes", row.row, data, identifier="patients.age").values, ["45"]
        )
        self.assertEqual(
            [own.recipient for own in self.auditor.person("patients", 2, party=clinic).disclosures],
            [self.lab.home.name],
        )
        self.assertIn("eventType", self.clinic.lineage(exchange)[0])

        self.assertEqual(self.auditor.hold(exchange).record.held_by, [self.auditor.home.name])
        self.assertEqual(self.auditor.release(exchange).record.held_by, [])
        with self.assertRaises(por.Refused):
            self.auditor.destroy(exchange)
        (listed,) = self.auditor.exchanges()
        self.assertGreater(listed.record.retain_until, dt.datetime.now(dt.UTC))
        report = self.auditor.report(self.folder / "report.csv")
        self.assertEqual(report.contracts[0].exchanges[0].receipt.exchange, exchange)
        self.assertIn(exchange, (self.folder / "report.csv").read_text())
        self.assertIn(
            self.clinic.contract(listed.contract).raw["ledger"], [own.id for own in self.clinic.verify_ledgers()]
        )

        bundle = self.clinic.export(exchange, self.folder / "bundle.zip")
        self.assertEqual(self.auditor.verify(bundle, witness=data, result=tables).id, exchange)
        with self.assertRaises(por.Refused):
            self.auditor.verify(bundle, witness=data, result={"outcomes": tables["outcomes"].slice(1)})

    def test_the_agent_and_refills(self):
        exchange, data = self.exchange(scheme="sha256"), clinic_tables()
        audit = self.audit(exchange)
        self.assertEqual([own.id for own in self.clinic.audits()], [audit])
        with self.assertRaisesRegex(por.Refused, "no answer was sent"):
            self.clinic.agent_once(data | {"results": data["results"].slice(1)})
        self.assertEqual(
            [(own.event, own.audit.accepted) for own in self.clinic.agent_once(data)], [("answered", True)]
        )
        self.assertEqual(self.clinic.refill(exchange, data, scheme="rows").record.sides[0].scheme, "rows")
        audit = self.auditor.open_audit(exchange, sample=1)
        with self.clinic.agent(data) as events:
            answered = next(events).audit
        self.assertEqual((answered.id, answered.accepted), (audit.id, True))

    def test_the_console(self):
        with self.auditor.console() as url, urllib.request.urlopen(url) as page:
            self.assertIn(b"<title>", page.read())
        with self.assertRaises(OSError):
            urllib.request.urlopen(url)

    def test_policies(self):
        regulator, clinic = self.broker.regulator, self.clinic.home.name
        folder = regulator.new_policy(self.folder / "monthly-audits")
        self.assertGreater(regulator.check_policy(folder), 0)
        self.assertTrue(regulator.test_policy(folder))
        self.assertEqual(regulator.publish_policy(folder), self.clinic.policy("monthly-audits"))
        self.assertEqual(regulator.set_attributes(clinic, {"state": "CA"}).attributes, {"state": "CA"})
        with self.assertRaisesRegex(por.UsageError, "no party is chosen"):
            regulator.mandate("monthly-audits", parties=[])
        mandate = regulator.mandate("monthly-audits", where={"state": "CA"}, starts=dt.date(2100, 1, 1))
        self.assertEqual((mandate.covers, mandate.starts), ([clinic], dt.datetime(2100, 1, 1, tzinfo=dt.UTC)))
        self.assertEqual(self.clinic.policies().mandates, [mandate])
        with self.assertWarnsRegex(por.PorWarning, "monthly-audits"):
            contract = self.contract()
        self.assertEqual([own.id for own in regulator.policy_impact(folder).contracts], [contract])
        self.assertTrue(regulator.lift_mandate("monthly-audits").lifted)
        self.assertIn("entity", regulator.policy_schema())

    def test_plugins(self):
        self.assertTrue((self.clinic.new_plugin(self.folder / "consent", language="python") / "build.sh").exists())
        self.assertEqual(self.clinic.inspect_plugin(CONSENT).id, self.clinic.publish_plugin(CONSENT).id)
        data = {"people": pa.table({"id": [1], "consent": ["research"]})}
        check = f'check = [{{ kind = "plugin", file = "{CONSENT}", reads.people = ["consent"] }}]'
        contract = self.terms("SELECT id FROM people", [("people", "id")], check)
        settings = {"relation": "people", "column": "consent"}
        self.assertTrue(self.clinic.run_plugin(CONSENT, contract, data, settings=settings | {"purpose": "research"}))
        with self.assertWarnsRegex(por.PorWarning, "the check failed"):
            run = self.clinic.run_plugin(CONSENT, contract, data, settings=settings | {"purpose": "ads"})
        self.assertEqual((bool(run), [own.message for own in run.findings]), (False, ["no consent to ads"]))

    def test_an_attestation(self):
        with self.assertRaises(por.Refused):
            self.clinic.verify_attestation(self.write("forged.cbor", "00"), pcr0=NITRO_PCR0)
        if not NITRO_DOCUMENT.exists():
            self.skipTest("only AWS can sign a document that passes, and the repository holds none")
        self.assertEqual(self.clinic.verify_attestation(NITRO_DOCUMENT, pcr0=NITRO_PCR0).pcrs["0"], NITRO_PCR0)

    def test_a_restore(self):
        self.broker = Broker(self.folder)
        self.addCleanup(self.broker.stop)
        contract = self.contract()
        shutil.copytree(self.folder / "broker", self.folder / "backup")
        exchange = self.clinic.share(contract, clinic_tables()).id
        self.broker.stop()
        shutil.rmtree(self.folder / "broker")
        (self.folder / "backup").rename(self.folder / "broker")
        self.broker.start("--restore=1", "--restore-reason=a fire")
        self.assertEqual([own.restore.reason for own in self.clinic.restores()], ["a fire"])
        self.assertEqual([own.exchange for own in self.clinic.accept_restore().receipts], [exchange])
