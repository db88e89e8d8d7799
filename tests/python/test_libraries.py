"""An exchange and its audits with the frames of each library."""

import datetime as dt
import decimal

import duckdb
import pandas as pd
import polars as pl
import por
import pyarrow as pa
from stage import Case, clinic_tables

LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "polars": pl.from_arrow,
    "duckdb": duckdb.from_arrow,
    "pyarrow": lambda table: table,
}
MOMENT = dt.datetime(2030, 3, 31, 1, 30, 0, 250, dt.UTC)
VARIED = pa.table(
    {
        "id": [1, 2],
        "whole": [7, None],
        "fraction": [0.1, None],
        "words": ["longer than a view holds inline: é", None],
        "empty": ["", None],
        "blob": [b"\0\xff", None],
        "flag": [True, None],
        "amount": [decimal.Decimal("12.50"), None],
        "day": [dt.date(1969, 12, 31), None],
        "clock": [dt.time(1, 2, 3, 4), None],
        "seconds": pa.array([86_401, None], pa.timestamp("s")),
        "nanoseconds": pa.array([1_000_000_001, None], pa.timestamp("ns")),
        "zoned": pa.array([MOMENT, None], pa.timestamp("us", "Europe/Berlin")),
        "label": pa.array(["b", None]).dictionary_encode(),
        "tags": [["a", None], None],
        "place": [{"city": "Oslo"}, None],
    }
)


def frames(library, tables):
    return {name: LIBRARIES[library](table) for name, table in tables.items()}


class Libraries(Case):
    def test_the_example(self):
        contract = self.contract()
        for library in LIBRARIES:
            with self.subTest(library):
                data = frames(library, clinic_tables())
                exchange = self.clinic.share(contract, data)
                tables = por.Party(self.lab.home).fetch(exchange.id)
                self.assertEqual(
                    {name: table.sort_by("r_id").drop_columns("_row").to_pydict() for name, table in tables.items()},
                    {"outcomes": {"r_id": ["R1", "R2"], "outcome": ["Normal", None], "age": [25, 45]}},
                )
                self.assertIs(self.clinic.answer(self.audit(exchange.id), data).accepted, True)

    def test_every_value_arrives_and_passes_from_every_library(self):
        contract = self.contract("SELECT * FROM t", [("t", "id")])
        for sender in LIBRARIES:
            with self.subTest(sender):
                exchange = self.clinic.share(contract, frames(sender, {"t": VARIED})).id
                arrived = self.lab.fetch(exchange)["outcomes"].sort_by("id").drop_columns("_row")
                self.assertTrue(arrived.cast(VARIED.schema).equals(VARIED), arrived)
        for answerer in LIBRARIES:
            with self.subTest(answerer=answerer):
                self.auditor.open_all_audits(side="sender")
                answers = self.clinic.answer_all(frames(answerer, {"t": VARIED}))
                self.assertEqual([audit.state for audit in answers.audits], ["accepted"] * len(LIBRARIES))

    def test_nan_is_not_null_unless_pandas_means_that(self):
        table = pa.table({"id": [1, 2], "value": [float("nan"), None]})
        exchange = self.clinic.share(self.contract("SELECT * FROM t", [("t", "id")]), {"t": table}).id
        self.assertEqual(str(self.lab.fetch(exchange)["outcomes"].sort_by("id")["value"].to_pylist()), "[nan, None]")
        for frame in [pl.from_arrow(table), duckdb.from_arrow(table), table.to_pandas(types_mapper=pd.ArrowDtype)]:
            self.assertTrue(self.clinic.check({"t": frame}))
        with self.assertWarnsRegex(por.PorWarning, "would fail"):
            check = self.clinic.check({"t": table.to_pandas()})
        self.assertFalse(check)
        self.assertEqual([(own.key, own.columns) for own in check.exchanges[0].differing], [(["1"], ["value"])])

    def test_a_rejection_is_a_false_result_and_a_warning(self):
        exchange, data = self.exchange(), clinic_tables()
        with self.assertWarnsRegex(por.PorWarning, "the audit was rejected") as caught:
            answer = self.clinic.answer(self.audit(exchange), data | {"results": data["results"].slice(1)})
        self.assertEqual(caught.filename, __file__)
        self.assertIs(answer.accepted, False)
        self.assertFalse(answer)
        self.assertEqual(
            [(own.relation, own.key, own.fault) for own in answer.faults], [("results", ["R1"], "missing")]
        )
        self.assertEqual([own.audit for own in self.lab.status().anomalies], [answer.id])

        self.assertTrue(self.clinic.answer(self.audit(exchange), [{"results": data["results"].slice(1)}, data]))
        closed = self.auditor.close_anomaly(exchange, side="sender", reason="--restored")
        self.assertEqual([own.reason for own in closed.record.closed_anomalies], ["--restored"])

    def test_a_used_up_stream_spends_no_answer(self):
        streams = {name: table.to_reader() for name, table in clinic_tables().items()}
        audit = self.audit(self.clinic.share(self.contract(), streams).id)
        with self.assertRaisesRegex(por.UsageError, "`patients` is a stream with no rows left"):
            self.clinic.answer(audit, streams)
        with self.assertRaisesRegex(por.UsageError, "the list of data is empty"):
            self.clinic.answer(audit, [])
        self.assertEqual(self.auditor.audit(audit).state, "open")
