"""What `por` remembers of the data that it was given, once the temporary folder is gone."""

import shutil

import por
import pyarrow as pa
from stage import Case, clinic_tables


def stored_with_mapping(result):
    ids = pa.array([f"B-{own}" for own in result["r_id"].to_pylist()])
    names = {"result": ["outcomes"] * len(ids), "relation": ["samples"] * len(ids)}
    stored = {"samples": result.drop_columns("_row").append_column("b_id", ids)}
    return stored, pa.table(names | {"_row": result["_row"], "key": ids})


class Copies(Case):
    def assert_passes(self, party, exchange, data=None):
        self.assertTrue(party.answer(self.audit(exchange, "sender" if party is self.clinic else "destination"), data))

    def fetch_and_finalize(self, exchange):
        stored, mapping = stored_with_mapping(self.lab.fetch(exchange)["outcomes"])
        self.assertEqual(
            self.lab.finalize(exchange, mapping, stored, key_columns={"samples": "b_id"}).state, "finalized"
        )
        return stored

    def test_answers_after_a_fetch(self):
        exchange = self.exchange()
        tables = self.lab.fetch(exchange[:8])
        self.assert_passes(self.lab, exchange)
        self.assert_passes(self.lab, exchange, tables)
        self.assertEqual(self.lab.status().to_receive, [exchange])

        stored = self.fetch_and_finalize(exchange)
        self.assert_passes(self.lab, exchange)
        self.assert_passes(self.lab, exchange, stored)
        self.assertEqual(self.lab.fetch(exchange), tables)

    def test_an_erasure_reaches_the_fetched_copy(self):
        exchange = self.exchange()
        self.fetch_and_finalize(exchange)
        self.assertEqual([own.exchange for own in self.clinic.plan_erasure("results", "R1").exchanges], [exchange])
        amendment = self.clinic.erase("results", keys=pa.table({"r_id": ["R1"]}), reason="asked")
        self.assertEqual(self.auditor.approve_amendment(amendment.id).state, "approved")
        (notice,) = self.lab.notices()
        self.assertEqual(self.lab.erase(notice.relation, notice.key, reason="on notice").state, "approved")

        self.assertEqual(self.lab.fetch(exchange)["outcomes"]["r_id"].to_pylist(), ["R2"])
        self.assert_passes(self.lab, exchange)
        self.assert_passes(self.clinic, exchange)

    def test_a_correction_outlives_its_frames(self):
        exchange, data = self.exchange(), clinic_tables()
        self.fetch_and_finalize(exchange)
        data["patients"] = data["patients"].set_column(2, "age", [[26, 46, 50]])
        self.assertEqual(self.clinic.plan_correction("patients", 1, data=data).unknown, [])
        refused = self.clinic.correct("patients", 2, data=data, reason="a guess")
        self.assertEqual(self.auditor.refuse_amendment(refused.id, reason="no").state, "refused")
        self.auditor.approve_amendment(self.clinic.correct("patients", 1, data=data, reason="a typo").id)

        self.assert_passes(self.clinic, exchange)
        self.assert_passes(
            self.clinic, exchange, data | {"patients": data["patients"].set_column(2, "age", [[26, 45, 50]])}
        )
        self.assertEqual(sorted(own.state for own in self.auditor.amendments(exchange)), ["approved", "refused"])
        self.assertEqual(self.lab.keep_row(self.lab.notices()[0].id, reason="a claim").state, "kept")

    def test_a_rekey_from_frames_leaves_no_place_behind(self):
        exchange = self.exchange()
        tables = self.lab.fetch(exchange)
        (received,) = self.lab.receive_all(into=self.folder / "store", key_columns={"outcomes": ["r_id"]})
        self.assertEqual([(own.relation, own.inserted) for own in received.stored], [("outcomes", 2)])
        shutil.rmtree(self.folder / "store")
        renamed = {"findings": tables["outcomes"]}
        self.assertEqual([own.rekeyed for own in self.lab.rekey(renamed, relations={"outcomes": "findings"})], [True])
        self.assert_passes(self.lab, exchange)
        self.assert_passes(self.lab, exchange, renamed)

    def test_there_is_only_one_copy(self):
        exchange, out = self.exchange(), self.folder / "out"
        with self.assertRaises(por.Refused) as caught:
            self.auditor.fetch(exchange)
        self.assertEqual(caught.exception.kind, "forbidden")
        tables = self.lab.fetch(exchange)
        self.lab.receive(exchange, out=out)
        self.assertEqual(self.lab.fetch(exchange), tables)
        self.assertEqual(list(self.lab.home.rglob("*.parquet")), [])

        self.lab.receive(exchange, into=self.folder / "store")
        with self.assertRaisesRegex(por.Refused, f"(?s)is finalized, and `fetch` has no copy.*{out}"):
            self.lab.fetch(exchange)
