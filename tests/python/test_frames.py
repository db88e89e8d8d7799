"""A frame reaches a query with its values unchanged, or is refused by name."""

import datetime as dt
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import por
import pyarrow as pa
import pyarrow.parquet as pq
from stage import Case


def broken():
    yield pa.record_batch({"c": [1]})
    raise OSError("no more rows today")


class Frames(Case):
    def query(self, frame, sql="SELECT * FROM t ORDER BY id", relation="t", **options):
        por.Party(self.folder / "home").witness(
            {relation: frame},
            self.folder / "out",
            queries=self.write("q.sql", sql),
            key_columns={relation: "id"},
            **options,
        )
        return (
            pq.ParquetFile(self.folder / "out/result/q.parquet").read().sort_by("id").drop_columns("_row").to_pydict()
        )

    def test_a_named_index_is_a_column_and_an_unnamed_one_is_not(self):
        columns = {"id": [1, 2, 3], "v": ["a", "b", "c"]}
        frame = pd.DataFrame(columns)
        for own in [
            frame.set_index("id"),
            frame.set_index("id", drop=False),
            frame.set_index(["id", "v"]),
            frame.iloc[[0, 2, 1]],
        ]:
            before = own.copy()
            self.assertEqual(self.query(own), columns)
            self.assertTrue(own.equals(before))

    def test_views_and_categories_within_other_types(self):
        rows = 2_000
        columns = {"id": list(range(rows)), "s": [{"a": "x"}] * rows, "l": [["a", "b"]] * rows, "c": ["k"] * rows}
        frame = pl.DataFrame(columns, schema_overrides={"l": pl.List(pl.Categorical), "c": pl.Categorical})
        self.assertEqual(self.query(frame), columns)
        self.assertEqual(self.query(frame.slice(7, 1)), {name: own[7:8] for name, own in columns.items()})

    def test_batches_with_other_labels(self):
        labels, small = [f"label {number}" for number in range(300)], pa.dictionary(pa.int8(), pa.string())
        batches = [
            pa.table({"id": range(at, at + 100), "c": pa.array(labels[at : at + 100], small)}) for at in [0, 100, 200]
        ]
        self.assertEqual(self.query(pa.concat_tables(batches))["c"], labels)

    def test_rarer_types(self):
        one = uuid.UUID(int=1)
        cases = {
            "runs": (pa.RunEndEncodedArray.from_arrays([1], ["a"]), "a"),
            "unsigned": (pa.array([2**64 - 1], pa.uint64()), 2**64 - 1),
            "half": (pa.array([1.5], pa.float16()), 1.5),
            "day": (pa.array([86_400_000], pa.date64()), dt.date(1970, 1, 2)),
            "clock": (pa.array([61], pa.time32("s")), dt.time(0, 1, 1)),
            "lasted": (pa.array([61], pa.duration("s")), dt.timedelta(seconds=61)),
            "token": (pa.array([one.bytes], pa.uuid()), str(one)),
            "pair": (pa.array([[1, 2]], pa.list_(pa.int8(), 2)), [1, 2]),
            "viewed": (pa.array([[1, 2]], pa.list_view(pa.int8())), [1, 2]),
            "lookup": (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), [("a", 1)]),
            "grade": (pa.array([5]).dictionary_encode(), 5),
            "ticked": (pa.array([True]).dictionary_encode(), True),
            "priced": (pa.array([Decimal("1.5")]).dictionary_encode(), Decimal("1.5")),
            "nothing": (pa.nulls(1), None),
        }
        table = pa.table({"id": [1]} | {name: given for name, (given, _) in cases.items()})
        self.assertEqual(self.query(table), {"id": [1]} | {name: [value] for name, (_, value) in cases.items()})

    def test_ordered_categories_are_not_compared_as_text(self):
        levels = ["low", "high"]
        for frame in [
            pd.DataFrame({"id": [1, 2], "level": pd.Categorical(levels, levels, ordered=True)}),
            pl.DataFrame({"id": [1, 2], "level": pl.Series(levels, dtype=pl.Enum(levels))}),
            duckdb.sql("SELECT 1 AS id, 'high'::ENUM('low', 'high') AS level"),
        ]:
            with self.subTest(type(frame)), self.assertRaisesRegex(por.Refused, "level"):
                self.query(frame, "SELECT id FROM t WHERE level > 'low'")

    def test_an_empty_table_keeps_its_columns(self):
        self.assertEqual(self.query(pl.DataFrame(schema={"id": pl.Int64, "v": pl.String})), {"id": [], "v": []})

    def test_what_would_change_is_refused(self):
        noon = dt.datetime(2030, 1, 1, 12)
        for frame, cause in [
            (pd.DataFrame({"c": [noon.date(), noon]}), "`c` mixes `date` and timestamps"),
            (
                pd.DataFrame({"c": [noon, noon.replace(tzinfo=dt.UTC)]}),
                "`c` mixes timestamps and timestamps with a zone",
            ),
            (pd.DataFrame({"c": [{"at": [noon.date()]}, {"at": [noon]}]}), "`c.at` mixes `date` and timestamps"),
            (pd.DataFrame({"c": [1, "a"]}), "`c` mixes numbers and text"),
            (pd.DataFrame({"c": [pd.Timestamp(1)]}, dtype=object), "nanoseconds"),
            (pd.DataFrame({"c": [dt.time(1, tzinfo=dt.UTC)]}), "lose its zone"),
            (pd.DataFrame({"c": pd.period_range("2030-01", periods=1, freq="M")}), "`c` is a `pandas.period`"),
            (pd.DataFrame({"c": [5]}).rename_axis("c"), "`c` is both an index and a column"),
            (pd.DataFrame({"c": [2**70]}), "cannot be read"),
            (pd.Series([1]), "cannot be read"),
            (pl.DataFrame({"c": pl.Series([object()], dtype=pl.Object)}), "`c` holds Python objects"),
            (pl.LazyFrame({"c": [1]}), r"frame\.collect\(\)"),
            (duckdb.sql("SELECT ['01:00:00+02'::TIMETZ] AS c"), "no `TIME WITH TIME ZONE` for column `c`"),
            (duckdb.sql("SELECT '101'::BIT AS c"), "no `BIT` for column `c`"),
            (duckdb.sql(f"SELECT {2**127 - 1}::HUGEINT AS c"), "column `c`"),
            (duckdb.sql("SELECT INTERVAL 1 MONTH AS c"), "`c` is a `month_day_nano_interval`"),
            (pa.RecordBatchReader.from_batches(pa.schema({"c": pa.int64()}), broken()), "no more rows today"),
            (pa.table({"c": pa.array([1]).view(pa.date64())}), "column `c`"),
            (pa.table([[1], [2]], names=["c", "c"]), "two columns are called `c`"),
            ([{"c": 1}], "a `list` is not a table"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(por.UsageError, f"(?s)^`t`.*{cause}"):
                self.query(frame)

    def test_names_of_relations(self):
        table = pa.table({"id": [1]})
        for name, written in [("sales.gz", "sales.gz"), ("Größe 2", '"Größe 2"')]:
            self.assertEqual(self.query(table, f"SELECT id FROM {written}", name), {"id": [1]})
        for name in ["../../escaped", str(self.folder / "escaped"), "..", "", "a\nb", "x" * 300, 7]:
            with self.subTest(name), self.assertRaisesRegex(por.UsageError, "cannot be the name of a relation"):
                self.query(table, relation=name)
        self.assertEqual(list(self.folder.rglob("escaped*")), [])

    def test_parameters_keep_their_values(self):
        sql = "SELECT id, $words AS words, $nothing AS nothing, $day AS day, $flag AS flag FROM t"
        given = {"words": " --json=é\n$(x) ", "nothing": "", "day:date": dt.date(2030, 1, 2), "flag:bool": False}
        expected = {name.partition(":")[0]: [value] for name, value in given.items()}
        self.assertEqual(self.query(pa.table({"id": [1]}), sql, parameters=given), {"id": [1]} | expected)
        with self.assertRaisesRegex(por.UsageError, "`words` ends in a line break"):
            self.query(pa.table({"id": [1]}), sql, parameters=given | {"words": "a\n"})
