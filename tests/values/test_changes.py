"""Changes that only look like another spelling, and comparisons that only look like those of text."""

from rig import CLINIC, Case, duck, duckdb_url

ALL = "SELECT * FROM t"


class Changes(Case):
    def test_a_change_is_not_taken_for_another_spelling(self):
        rig = self.rig
        for before, after, declared in [
            ("1,03/04/2030 / 2,31/01/2030", "1,04/03/2030 / 2,31/01/2030", 'dates = "dmy"'),
            ("1,1200 / 2,3.5", "1,1.200 / 2,3.5", 'decimal = "point"'),
        ]:
            for more in ["", declared]:
                with self.subTest(after=after, more=more):
                    data = rig.csv(f"id,v / {before}")
                    exchange = rig.share(rig.agree(rig.terms(ALL, more)), data)
                    self.assertTrue(rig.passes(CLINIC, exchange, data))
                    self.assertFalse(rig.passes(CLINIC, exchange, rig.csv(f"id,v / {after}")))

    def test_the_items_of_an_array_are_guarded_as_its_type_is(self):
        data = self.rig.database("""
            CREATE TYPE lvl AS ENUM ('low', 'high');
            CREATE TABLE t (id int PRIMARY KEY, n numeric[], l lvl[], s text[]);
            INSERT INTO t VALUES (1, '{9}', '{low}', '{a}'), (2, '{100}', '{high}', '{b}')""")
        for column in "nl":
            rows, said = self.rig.witness(data, f"SELECT max({column}[1]) AS v FROM t")
            self.assertIsNone(rows)
            self.assertIn(f"`t.{column}`", said)
        self.assertEqual(self.rig.witness(data, "SELECT max(s[1]) AS v FROM t WHERE l[1] = 'low'")[0], ["a"])

    def test_a_collation_is_found_through_adbc(self):
        path = self.rig.files() / "own.duckdb"
        duck("CREATE TABLE t (id int, s text COLLATE NOCASE, p text); INSERT INTO t VALUES (1, 'A', 'A')", path)
        rows, said = self.rig.witness(duckdb_url(path), "SELECT id FROM t WHERE s <> 'a'")
        self.assertIsNone(rows)
        self.assertIn("ignores letter case", said)
        self.assertEqual(self.rig.witness(duckdb_url(path), "SELECT id FROM t WHERE p <> 'a'")[0], ["1"])

    def test_a_table_that_a_setting_names_must_be_there(self):
        rows, said = self.rig.witness(f"{self.rig.csv('id / 1')}?table=u:typo", ALL)
        self.assertIsNone(rows)
        self.assertIn("`typo`", said)
