"""A value is read whole, or refused by name, and a query never compares it as something else in silence."""

import gzip
import random
import sqlite3
from contextlib import closing
from datetime import date, datetime

import openpyxl
import pyarrow
import pyarrow.parquet
from rig import CLINIC, UUID, Case, duck, duckdb_url

ALL = "SELECT * FROM t"


class Types(Case):
    def test_parquet_keeps_what_its_annotations_say(self):
        data = self.rig.parquet(
            f"SELECT 1 id, INTERVAL '14 months 3 days' i, '{UUID}'::UUID u, ['{UUID}'::UUID] us, [INTERVAL '2 months'] spans"
        )
        self.gives(data, "SELECT CAST(DATE '2030-01-01' + i AS date) AS d FROM t", ["2031-03-04"])
        self.gives(data, f"SELECT i, us, spans FROM t WHERE u = '{UUID}'", [f"1 year 2 months 3 days|[{UUID}]|[P2M]"])
        self.refuses(data, f"SELECT id FROM t WHERE u <> '{UUID.upper()}'", f"write it as `{UUID}`")

    def test_postgresql_types_are_compared_as_there_or_refused(self):
        data = self.rig.database(f"""
            CREATE EXTENSION citext; CREATE TYPE lvl AS ENUM ('low', 'medium', 'high');
            CREATE DOMAIN a AS int; CREATE DOMAIN b AS a;
            CREATE TABLE t (id int PRIMARY KEY, l lvl, n interval, m money, d b, e citext, u uuid, c char(5), i inet, r int4range);
            INSERT INTO t VALUES (1, 'low', '9 days', 9, 9, 'A@x', '{UUID}', 'AB', '10.0.0.1', '[1,2]'),
                                 (2, 'high', '100 days', 1000, 100, 'b@x', NULL, 'ABCDE', '9.0.0.1/8', '[9,10]')""")
        self.gives(data, "SELECT max(m) AS m, max(d) AS d FROM t", ["1000.00|100"])
        for condition in ["n < '30 days'", "m < 10", "l = 'low'", "c = 'AB'", "i = '10.0.0.1'", "lower(e) = 'a@x'"]:
            self.assertEqual(self.gives(data, f"SELECT id FROM t WHERE {condition}", ["1"]), "")
        for condition, cause in [
            ("l >= 'medium'", "`t.l` is an enum"),
            ("l <> 'Low'", "its labels are"),
            ("e <> 'a@x'", "`t.e` is text that ignores letter case"),
            ("e IN (SELECT e FROM t WHERE id = 1)", "`t.e`"),
            ("c <> 'AB   '", "write it as `AB`"),
            ("i > '9.0.0.1'", "`t.i` is a network address"),
            ("r <> '[1,2]'", "`int4range`"),
        ]:
            self.refuses(data, f"SELECT id FROM t WHERE {condition}", cause)
        self.refuses(data, "WITH x AS (SELECT l AS k FROM t) SELECT max(k) AS k FROM x", "`t.l`")
        self.refuses(
            data, "SELECT id FROM t", "`t.e`", more="[[check]]\nkind='contributors'\nrelation='t'\nwhere=\"e <> 'a@x'\""
        )

    def test_a_value_that_has_no_place_is_named(self):
        for column, value, cause in [
            ("numeric", "'NaN'", "`NaN`"),
            ("time", "'24:00'", "`24:00:00`"),
            ("text[]", "'{{a},{b}}'", "several dimensions"),
            ("int[]", "'[0:1]={1,2}'", "does not count from 1"),
            ("date", "'0044-03-15 BC'", "before the year 1"),
        ]:
            data = self.rig.database(f"CREATE TABLE t (id int, v {column}); INSERT INTO t VALUES (1, {value})")
            self.refuses(data, ALL, "`v`", cause)
        data = self.rig.database("CREATE TABLE t (id, v) AS VALUES (1, 1 / 3.0), (2, 12345678901234567890.5)")
        self.gives(data, "SELECT CAST(v AS text) AS v FROM t", data.run("SELECT v::numeric(60, 20) FROM t").split())

    def test_open_ended_dates(self):
        data = self.rig.database(
            "CREATE TABLE t (id int, d date, z timestamptz);"
            "INSERT INTO t VALUES (1, 'infinity', 'infinity'), (2, '2030-01-01', '9999-12-31')"
        )
        self.gives(
            data,
            "SELECT d, z FROM t WHERE d = 'infinity' AND z > TIMESTAMP '9999-12-31 01:00:00'",
            ["infinity|infinity"],
        )
        folder = self.rig.files() / "t"
        folder.mkdir()
        for number, moment in enumerate([datetime(9999, 12, 31), datetime(2030, 1, 1)]):
            rows = pyarrow.table({"id": [number], "v": [moment]})
            pyarrow.parquet.write_table(
                rows, folder / f"{number}.parquet", use_deprecated_int96_timestamps=True, store_schema=False
            )
        self.gives(folder, "SELECT v FROM t", ["2030-01-01 00:00:00", "9999-12-31 00:00:00"])


class Text(Case):
    def test_text_by_fallback_is_pointed_out_where_it_is_ordered(self):
        for cells in [
            "12345678901234567890 / 2,9",
            "$9.00 / 2,$100.00",
            "9% / 2,10%",
            "NA / 2,NA / 3,9",
            "9 days / 2,10 days",
        ]:
            _, errors = self.rig.witness(self.rig.csv(f"id,v / 1,{cells}"), "SELECT max(v) AS v FROM t")
            self.assertIn("the column `v` is read as text", errors)
        folder = self.rig.files()
        duck(f"COPY (SELECT 1 id, '01' m UNION SELECT 2, '9') TO '{folder}/t' (FORMAT parquet, PARTITION_BY m)")
        self.assertIn("the partition `m`", self.rig.witness(folder, "SELECT max(m) AS m FROM t")[1])

    def test_more_spellings_are_typed(self):
        self.gives(self.rig.csv("id,v / 1,1e-07 / 2,9 / 3,100"), "SELECT max(v) AS v FROM t", ["100.0"])
        self.gives(self.rig.csv("id,v / 1,.5 / 2,10 / 3,9"), "SELECT min(v) AS a, max(v) AS b FROM t", ["0.5|10.0"])
        self.gives(self.rig.csv("id,ok / 1,t / 2,f"), "SELECT id FROM t WHERE ok", ["1"])
        self.gives(self.rig.csv("id,ok / 1,f"), "SELECT id FROM t WHERE NOT ok", ["1"])
        self.gives(self.rig.csv("id,sex / 1,f"), "SELECT sex FROM t", ["f"])
        self.gives(self.rig.csv("id,v"), "SELECT sum(v) AS v, count(*) AS n FROM t", ["None|0"])
        self.gives(self.rig.csv("id,Ge\u0301ne / 1,x"), 'SELECT "G\u00e9ne" FROM t', ["x"])

    def test_a_contract_declares_types_nulls_and_ways(self):
        codes = self.rig.csv("id,code / 1,250.1 / 2,250.10 / 3,250")
        self.assertIn("`250.1` and `250.10` are the same", self.rig.witness(codes, ALL)[1])
        self.assertEqual(self.gives(codes, "SELECT code FROM t", ["250", "250.1", "250.10"], "types.code = 'text'"), "")
        data = self.rig.csv('id,v,w,d / 1,NA,"NA",03/04/2030 / 2,9,NA,NA / 3,100,\\N,NA')
        more = "nulls = ['NA', '\\N']\ndates = 'mdy'"
        self.gives(data, "SELECT max(v) AS v, count(w) AS w, max(d) AS d FROM t", ["100|1|2030-03-04"], more)
        self.refuses(f"{data}?dates=dmy", ALL, "otherwise than the contract", more=more)
        self.refuses(
            data, "SELECT v FROM t", "line 2, column `v`: `NA` cannot be read as `int`", more="types.v = 'int'"
        )
        self.refuses(self.rig.csv("id,d / 1,12/31/2030"), ALL, "not spelled as", more="types.d = 'date'\ndates = 'dmy'")
        self.gives(
            self.rig.csv('id,v / 1,$9.00 / 2,"-$1,000.50"'),
            "SELECT sum(v) AS v FROM t",
            ["-991.50"],
            "types.v = 'decimal(9,2)'",
        )

    def test_a_draft_writes_down_what_it_inferred_and_a_feed_keeps_it(self):
        self.rig.write("q.sql", "SELECT v, d, last_update FROM t")
        first = self.rig.csv("id;v;d;last_update;other / 1;1,50;25/12/2029;2030-01-01;x / 2;NA;NA;NA;y")
        draft = self.rig.ok(CLINIC, "contract", "new", "--data", f"{first}?null=NA", "--query", "q.sql")
        own = draft["terms"]["witness"]["t"]
        self.assertEqual(own["types"], {"id": "int", "v": "decimal(18,2)", "d": "date", "last_update": "date"})
        self.assertEqual([own["nulls"], own["dates"], own["decimal"]], [["NA"], "dmy", "comma"])
        self.assertIn("`last_update` probably changes", draft["toml"])
        self.rig.write("draft.toml", draft["toml"])
        for later in ["id;v;d;last_update", "id;v;d;last_update / 3;7;03/04/2030;NA"]:
            done = self.rig.ok(
                CLINIC, "witness", "--data", self.rig.csv(later), "--contract", "draft.toml", "--out", "out"
            )
            self.assertEqual(
                [column["type"] for column in done["results"][0]["columns"]], ["int", "decimal(18,2)", "date", "date"]
            )

    def test_a_file_that_would_be_misread_is_refused_with_its_line(self):
        escaped = self.rig.csv(r'id,v / 1,"a \"b\" c"')
        self.refuses(escaped, ALL, "line 2", "?escape=backslash")
        self.gives(f"{escaped}?escape=backslash", ALL, ['1|a "b" c'])
        self.refuses(self.rig.files(t_csv=b"id,v\n1,a\n2,\0\n"), ALL, "line 3 has a NUL")
        self.refuses(self.rig.files(t_csv=b"id,v\n1,\xc3\xa9\n2,\xe9\n"), ALL, "line 3 has a byte of another encoding")
        self.refuses(self.rig.files(t_csv=b"PK\3\4rest"), ALL, "a workbook")
        self.refuses(
            self.rig.files(**{"t.csv_gz": gzip.compress(b"id,v\n1,a\n" * 99)[:-9]}), ALL, "`t.csv.gz` cannot be read"
        )

    def test_records_and_characters_may_straddle_the_pieces_of_a_large_file(self):
        draw = random.Random(12)
        cells = [
            "".join(draw.choices(['"', "\r\n", ",", "é", "\U0001f600", "x"], k=draw.randrange(1, 90)))
            for _ in range(30_000)
        ]
        text = "id,v\r\n" + "".join(f'{at},"{cell.replace(chr(34), 2 * chr(34))}"\r\n' for at, cell in enumerate(cells))
        for encoding in ["utf-8", "utf-16"]:
            self.gives(self.rig.files(t_csv=text.encode(encoding)), "SELECT v FROM t", sorted(cells))


class Places(Case):
    def test_formats_without_declared_types_give_what_parquet_does(self):
        rows = [[1, "007", 10.5, date(2030, 1, 31), True], [2, "Zoë", None, None, False]]
        header, folder = ["id", "name", "fee", "day", "ok"], self.rig.files()
        book = openpyxl.Workbook()
        for row in [["Patients of March"], [], header, *rows]:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        with closing(sqlite3.connect(folder / "t.sqlite")) as db, db:
            db.execute(
                "CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE, fee REAL, day DATE, ok BOOLEAN)"
            )
            db.executemany(
                "INSERT INTO t VALUES (?, ?, ?, ?, ?)", [[*row[:3], row[3] and str(row[3]), row[4]] for row in rows]
            )
        (folder / "t.jsonl").write_text(
            '{"id":1,"name":"007","fee":10.5,"day":"2030-01-31","ok":true}\r\n\n{"ok":false,"id":2,"name":"Zo\\u00eb"}'
        )
        sql = "SELECT id, name, fee + 1 AS fee, day, NOT ok AS no FROM t WHERE day > DATE '2030-01-01' OR NOT ok"
        for name in ["t.xlsx", "t.sqlite", "t.jsonl"]:
            self.gives(folder / name, sql, ["1|007|11.5|2030-01-31|false", "2|Zoë|None|None|true"])
        self.refuses(folder, ALL, "keep one of them")
        self.refuses(folder / "t.sqlite", "SELECT id FROM t WHERE name <> 'zoë'", "ignores letter case")
        for cell, cause in [("=1+1", "`=1+1` is no value"), ("#DIV/0!", "`#DIV/0!` is no value")]:
            book.active["C5"] = cell
            book.save(folder / "t.xlsx")
            self.refuses(folder / "t.xlsx", ALL, "line 5, column `fee`", cause)
            self.gives(folder / "t.xlsx", "SELECT id FROM t", ["1", "2"])

    def test_folders(self):
        folder = self.rig.files() / "t"
        folder.mkdir()
        for name, text in [("a.csv", "id,v\n1,7\n"), ("b.csv", "id,v\n2,0.5\n"), ("c.csv", "id,v\n"), ("d.csv", "")]:
            (folder / name).write_text(text)
        for place in [folder, folder.parent]:
            self.gives(place, ALL, ["1|7.0", "2|0.5"])
        (folder / "e.csv").write_text("3,4\n")
        self.refuses(folder.parent, ALL, "`t/e.csv`", "other columns")
        self.gives(self.rig.parquet("SELECT 1.0::double id", "t.snappy"), ALL, ["1"])
        self.refuses(self.rig.parquet("SELECT 1.5::double id"), ALL, "`id` cannot be read as `int`")
        self.gives(self.rig.files(t_txt="id\tv\n1\ta b\n"), ALL, ["1|a b"])
        self.refuses(self.rig.files(t_orc="", u_csv="a"), ALL, "it has `u`", "and not `t.orc`")

    def test_a_table_without_a_key(self):
        data = self.rig.csv("v,w / 10,a / 10,a / 20,b / 10,c")
        self.gives(data, ALL, ["10|a", "10|a", "10|c", "20|b"], key="*")
        self.gives(data, "SELECT count(*) AS n FROM t", ["4"], key="*")
        exchange = self.rig.share(self.rig.agree(self.rig.terms("SELECT v FROM t WHERE w = 'a'", key="*")), data)
        moved = self.rig.database("CREATE TABLE t (w, v) AS VALUES ('z', 1), ('a', 10), ('a', 10), ('a', 10)")
        self.gives(moved, "SELECT count(*) AS n FROM t", ["4"], key="*")
        self.assertEqual([self.rig.verdict(exchange, "sender", *place) for place in ([], [moved])], ["accepted"] * 2)
        self.assertFalse(self.rig.passes(CLINIC, exchange, self.rig.csv("v,w / 10,a / 11,a")))

    def test_postgresql_with_schemas_and_grants(self):
        data = self.rig.database(f"""
            CREATE SCHEMA sales; CREATE TABLE sales.region (id int PRIMARY KEY, name text); INSERT INTO sales.region VALUES (1, 'North');
            CREATE TABLE t (id int PRIMARY KEY, v int REFERENCES sales.region, hidden numeric); INSERT INTO t VALUES (1, 1, 0.5);
            CREATE TABLE secret (n numeric); CREATE VIEW trap AS SELECT 1 / (id - 1)::numeric AS n, id AS t_id FROM t;
            CREATE ROLE reader LOGIN PASSWORD '{self.rig.postgres.password}'; GRANT SELECT (id, v) ON t TO reader""")
        self.gives(data, "SELECT name FROM sales.region", ["North"], relation="sales.region")
        for relation in ["t", "public.t"]:
            self.gives(data, "SELECT v FROM public.t", ["1"], relation=relation)
        reader = str(data).replace("por@", "reader@")
        self.gives(reader, "SELECT id, v FROM t WHERE v = 1", ["1|1"])
        self.refuses(reader, ALL, "permission denied")
        self.rig.write("q.sql", "SELECT id, v FROM t")
        for url in [data, reader]:
            witness = self.rig.ok(CLINIC, "contract", "new", "--data", url, "--query", "q.sql")["terms"]["witness"]
            self.assertEqual(
                [list(witness), witness["t"]["references"]], [["sales.region", "t"], {"v": "sales.region"}]
            )
        data.run("CREATE TABLE sales.t (id int, v int)")
        self.refuses(f"{data}?options=-csearch_path%3Dsales", "SELECT v FROM public.t", "`t` is that of `sales`")

    def test_adbc_pushes_the_cut_down_to_duckdb(self):
        path = self.rig.files() / "clinic.duckdb"
        duck(
            "CREATE TABLE t AS SELECT range::int id, 'low'::ENUM('low', 'high') l, 'Ab' COLLATE nocase AS c FROM range(5000)",
            path,
        )
        self.rig.write("q.sql", "SELECT id FROM t WHERE id < 3 AND lower(c) = 'ab'")
        done = self.rig.ok(
            CLINIC, "witness", "--data", duckdb_url(path), "--query", "q.sql", "--key", "t=id", "--out", "out"
        )
        self.assertEqual([done["witness"][0]["source_rows"], done["results"][0]["rows"]], [3, 3])
        self.refuses(duckdb_url(path), "SELECT id FROM t WHERE c <> 'ab'", "ignores letter case")
        self.refuses(duckdb_url(path), "SELECT max(l) AS l FROM t", "an enum")
        self.assertNotIn("hunter2", self.rig.witness(f"{duckdb_url(path)}&password=hunter2", ALL)[1])
