"""A receive adds rows, changes nothing that is there, and never gives a key out again."""

import json
import shutil
import subprocess
import time
from datetime import datetime

import pyarrow
import pyarrow.parquet
from rig import AUDITOR, CLINIC, LAB, UUID, Case, duck, program


class Storing(Case):
    def feed(self, sql="SELECT v FROM t"):
        """A result's name that no mapping has used, and a function that shares a month and receives it."""
        name = self.rig.fresh("q")
        contract = self.rig.agree(self.rig.terms(sql, result=name))

        def month(data, *into, receive=self.rig.ok):
            month.exchanges.append(self.rig.share(contract, self.rig.csv(data) if isinstance(data, str) else data))
            return into and receive(LAB, "receive", month.exchanges[-1], "--into", *into)

        month.exchanges = []
        return name, month

    def test_old_parquet_rows_keep_their_types_and_values(self):
        name, month = self.feed()
        own = f"""SELECT 'old' v, INTERVAL '14 months 3 days' i, '{UUID}'::UUID u, '{{"b" : 1}}'::JSON j, TIMETZ '01:00:00+00' z,
                  'POINT (1 2)'::GEOMETRY g, {{'a': [1::tinyint]}} s"""
        folder = self.rig.parquet(own, name)
        old = f"SELECT COLUMNS('^.$')::varchar, typeof(COLUMNS('^.$')) FROM '{folder}/{name}.parquet' WHERE v = 'old'"
        before = duck(old)
        for value in ["ann", "bob"]:
            month(f"id,v / 1,{value}", folder)
        self.assertEqual(duck(old), before)
        self.assertEqual(
            duck(f"SELECT _id, v, i FROM '{folder}/{name}.parquet' WHERE v <> 'old'"),
            [(2, "ann", None), (3, "bob", None)],
        )

    def test_a_folder_of_partitions_gains_parts(self):
        name, month = self.feed("SELECT id, v, year FROM t")
        folder = self.rig.files()
        rows = pyarrow.table({"id": pyarrow.array([1], "int32"), "v": [datetime(2029, 1, 1)], "year": [2029]})
        pyarrow.parquet.write_to_dataset(rows, folder / name, ["year"], use_deprecated_int96_timestamps=True)
        before = {path: path.read_bytes() for path in folder.rglob("*.parquet")}
        data = "id,v,year / 1,2029-01-01 00:00:00,2029 / 2,2030-01-01 10:00:00,2030"
        self.assertEqual(month(data, folder, "--key", f"{name}=id")["stored"][0]["inserted"], 1)
        self.assertEqual({path: path.read_bytes() for path in before}, before)
        stored = pyarrow.parquet.read_table(folder / name).sort_by("id").to_pylist()
        self.assertEqual(stored[1], {"id": 2, "v": datetime(2030, 1, 1, 10), "year": 2030})

    def test_a_csv_file_gains_lines_in_its_own_spelling(self):
        name, month = self.feed("SELECT id AS k, d, amount, ok, note FROM t")
        for encoding, end in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")]:
            old = f'Fees{end}k;d;amount;ok;note{end}1;25/12/2029;1,50;TRUE;"é"{end}{end}9;;;;'
            folder = self.rig.files(**{f"{name}_csv": old.encode(encoding)})
            month("id,d,amount,ok,note / 2,2030-04-03,1200.25,false,x", folder, "--key", f"{name}=k")
            self.assertEqual(
                (folder / f"{name}.csv").read_bytes(), f'{old}{end}2;03/04/2030;1200,25;FALSE;"x"{end}'.encode(encoding)
            )

    def test_what_por_made_is_widened_and_old_audits_still_pass(self):
        for months in [["", "10", "10.5", "A1"], ["12345", "01234", "7"], ["2030-01-01", "2030-01-01 10:00:00"]]:
            for place in [self.rig.files(), self.rig.database()]:
                _, month = self.feed()
                for value in months:
                    stored = month(f"id,v / 1,{value}" if value else "id,v", place)["stored"][0]
                    self.assertEqual(stored["inserted"], stored["rows"])
                self.assertTrue(all(self.rig.passes(LAB, exchange, place) for exchange in month.exchanges), months)
        name, month = self.feed()
        own = self.rig.parquet("SELECT 1 v", name)
        self.assertIn("nothing was stored", month("id,v / 1,10.5", own, receive=self.rig.refusal))

    def test_a_key_that_a_mapping_has_used_is_never_given_out_again(self):
        for kind in ["csv", "new postgres", "serial"]:
            name, month = self.feed()
            serial = f"CREATE TABLE {name} (b serial PRIMARY KEY, v text)" if kind == "serial" else ""
            place = self.rig.files() / f"{name}.csv" if kind == "csv" else self.rig.database(serial)
            month("id,v / 1,ann / 2,bob", place)
            if kind == "csv":
                place.write_text(place.read_text().replace("2,bob\n", ""))
            else:
                place.run(f"TRUNCATE {name} RESTART IDENTITY")
            shutil.rmtree(self.rig.folder / "homes" / LAB / "used-keys")
            month("id,v / 3,cyd", place)
            for key, person in [("2", ["2"]), ("3", ["3"])]:
                rows = self.rig.ok(AUDITOR, "trace", "backward", LAB, name, key)["rows"]
                self.assertEqual([row["key"] for row in rows], [person], kind)

    def test_an_append_stores_equal_rows_again_but_each_exchange_once(self):
        for place in [self.rig.files(), self.rig.database()]:
            _, month = self.feed()
            counts = [month("id,v / 1,10", place, *more)["stored"][0]["inserted"] for more in ([], [], ["--append"])]
            self.assertEqual(counts, [1, 0, 1])

    def test_a_kill_at_any_moment_loses_nothing_and_doubles_nothing(self):
        name, month = self.feed()
        path = (
            self.rig.files(**{f"{name}_csv": "_id,v\n" + "".join(f"{at},0\n" for at in range(1, 50_001))})
            / f"{name}.csv"
        )
        data = "id,v / " + " / ".join(f"{at},10" for at in range(2000))
        start = time.monotonic()
        month(data, path, "--append")
        whole = time.monotonic() - start
        for step in range(1, 9):
            before = path.read_bytes()
            month(data)
            command = ["receive", month.exchanges[-1], "--into", str(path), "--append"]
            with subprocess.Popen(
                [program("por"), *command], env=self.rig.environment(LAB), stdout=subprocess.DEVNULL
            ) as process:
                time.sleep(whole * step / 12)
                process.kill()
            self.assertTrue(path.read_bytes().startswith(before))
            self.rig.ok(LAB, *command)
            self.assertEqual(path.read_text().count(",10\n"), 2000 * (step + 1))
        self.assertEqual([entry.name for entry in path.parent.iterdir()], [path.name])

    def test_an_append_whose_mapping_was_not_sent_finds_its_rows_again(self):
        name, month = self.feed()
        path = self.rig.files(**{f"{name}_csv": "_id,v\n1,10\n"}) / f"{name}.csv"
        month("id,v / 1,10")
        obstacle = self.rig.folder / "homes" / LAB / "exchanges" / month.exchanges[0] / "marks.json"
        obstacle.mkdir(parents=True)
        self.rig.refusal(LAB, "receive", month.exchanges[0], "--into", path, "--append")
        self.assertEqual(path.read_text(), "_id,v\n1,10\n2,10\n")
        obstacle.rmdir()
        self.rig.ok(LAB, "receive", month.exchanges[0], "--into", path, "--append")
        self.assertEqual(path.read_text(), "_id,v\n1,10\n2,10\n")

    def test_a_shared_key_with_other_values_names_both_and_the_way_out(self):
        for kind in ["csv", "parquet", "postgres"]:
            name, month = self.feed("SELECT id, v FROM t")
            place = self.rig.database() if kind == "postgres" else self.rig.files() / f"{name}.{kind}"
            month("id,v / 1,ann", place, "--key", f"{name}=id")
            refusal = month("id,v / 1,anne", place, "--key", f"{name}=id", receive=self.rig.refusal)
            self.assertIn("`id` = `1`, with another value in `v`", refusal)
            self.assertIn(f"--key {name}=_id", refusal)
            self.rig.ok(LAB, "receive", month.exchanges[-1], "--into", place, "--key", f"{name}=_id")
            self.assertTrue(all(self.rig.passes(LAB, exchange, place) for exchange in month.exchanges))

    def test_postgresql_as_it_is_run(self):
        source = self.rig.database(f"""
            CREATE TABLE t (id int PRIMARY KEY, r real, j json, u uuid, a text[], m money, us uuid[]);
            INSERT INTO t VALUES (7, 0.1, '{{"b":1,  "a":2}}', '{UUID}', '{{x,"y z"}}', 9, '{{{UUID}}}')""")
        for key in ["serial", "int GENERATED ALWAYS AS IDENTITY"]:
            name, month = self.feed("SELECT * FROM t")
            place = self.rig.database(f"""
                CREATE TABLE {name} (id {key} PRIMARY KEY, r float8, j jsonb, u uuid, a text[], m money, us uuid[])
                    PARTITION BY RANGE (id);
                CREATE TABLE early PARTITION OF {name} FOR VALUES FROM (0) TO (100)""")
            month(source, place)
            self.assertEqual(place.run(f"SELECT j->>'a', a[2], m, us[1] = u FROM {name}"), "2|y z|$9.00|t")
            self.assertEqual(place.run(f"INSERT INTO {name} DEFAULT VALUES RETURNING id"), "8")
            place.run(f"UPDATE {name} SET m = 10")
            check = json.loads(self.rig.attempt(LAB, "check", month.exchanges[0], "--from", place).stdout)
            self.assertEqual(check["exchanges"][0]["differing"], [{"relation": name, "key": ["7"], "columns": ["m"]}])

    def test_what_a_store_cannot_hold_is_named(self):
        _, month = self.feed()
        refusal = month(self.rig.parquet("SELECT 1 id, 'a' || chr(0) v"), self.rig.database(), receive=self.rig.refusal)
        self.assertIn("row 1 has a NUL character in the column `v`", refusal)
        name, month = self.feed(f"SELECT v AS {'n' * 64} FROM t")
        self.assertIn("63 bytes", month("id,v / 1,1", self.rig.database(), receive=self.rig.refusal))
        for extension in ["xlsx", "json", "sqlite"]:
            path = self.rig.files() / f"{name}.{extension}"
            self.rig.refusal(LAB, "receive", month.exchanges[0], "--into", path)
            self.assertFalse(path.exists())


class Audits(Case):
    def exchange(self, data, key="id"):
        return self.rig.share(self.rig.agree(self.rig.terms("SELECT * FROM t", key=key)), data)

    def test_an_export_or_a_migration_passes(self):
        data = self.rig.database(f"""
            CREATE TABLE t (id uuid PRIMARY KEY, c char(5), i inet, n interval, w text, a text[], j json, m money, s timestamp);
            INSERT INTO t VALUES ('{UUID}', 'AB', '10.0.0.1', '3 days', 'x ', '{{x,y}}', '{{"b":1,"a":1e2}}', 1000, '2030-07-01 12:00')""")
        exchange, export = self.exchange(data), self.rig.files(t_csv=data.copy())
        self.assertEqual(self.rig.verdict(exchange, "sender", export), "accepted")
        self.assertTrue(self.rig.passes(CLINIC, self.exchange(export), data))
        data.run(f"ALTER DATABASE {data.name} SET TimeZone = 'Europe/Berlin'")
        data.run("ALTER TABLE t ALTER j TYPE jsonb, ALTER m TYPE numeric, ALTER s TYPE timestamptz")
        self.assertTrue(self.rig.passes(CLINIC, exchange, data))
        data.run(f"ALTER DATABASE {data.name} RESET TimeZone")
        self.assertFalse(self.rig.passes(CLINIC, exchange, f"{data}?zone=Europe/London"))
        self.assertTrue(self.rig.passes(CLINIC, exchange, f"{data}?zone=Europe/Berlin"))

    def test_doubles_as_tools_print_them(self):
        for cells in ["52.520006599999995 / 2,0.1", "0.10000000000000001 / 2,0.5"]:
            data = self.rig.csv(f"id,v / 1,{cells}")
            exchange = self.exchange(data)
            self.assertTrue(self.rig.passes(CLINIC, exchange, self.rig.parquet(f"FROM '{data}/t.csv'")))
            self.assertFalse(
                self.rig.passes(
                    CLINIC, exchange, self.rig.parquet(f"SELECT id, nextafter(v, 99) v FROM '{data}/t.csv'")
                )
            )

    def test_what_only_looks_alike_is_rejected(self):
        exchange = self.exchange(self.rig.parquet("SELECT 1 id, INTERVAL '6 years' i"))
        self.assertFalse(self.rig.passes(CLINIC, exchange, self.rig.parquet("SELECT 1 id, INTERVAL '1 month' i")))
        exchange = self.exchange(self.rig.csv("id,v,n / 1,a,1 / 2,bc, / 3,,2"))
        for changed in [
            "1,a ,1 / 2,bc, / 3,,2",
            "1,a,1 / 2,bc, / 3,NULL,2",
            '1,a,1 / 2,bc, / 3,"",2',
            "1,a,1 / 2,bc,NA / 3,,2",
        ]:
            self.assertFalse(self.rig.passes(CLINIC, exchange, self.rig.csv(f"id,v,n / {changed}")), changed)
        archive = self.rig.csv("id,v,n / 1,a,1 / 2,bc,\\N / 3,\\N,2")
        self.assertTrue(self.rig.passes(CLINIC, exchange, f"{archive}?null=\\N"))

    def test_a_row_is_found_in_the_live_table_or_else_in_the_archive(self):
        data = self.rig.database("CREATE TABLE t (id, v) AS VALUES (1, 'a'), (2, 'b'), (3, 'c')")
        exchange, history = self.exchange(data), f"{data}?table=t:old.t_history"
        archive = self.rig.files(t_csv=data.copy("(SELECT * FROM t WHERE id = 1)"))
        data.run("DELETE FROM t WHERE id = 1")
        self.assertFalse(self.rig.passes(CLINIC, exchange, data))
        self.assertEqual(self.rig.verdict(exchange, "sender", data, archive), "accepted")
        data.run(
            "CREATE SCHEMA old; CREATE TABLE old.t_history AS SELECT * FROM t WHERE id = 2; UPDATE t SET v = 'x' WHERE id = 2"
        )
        self.assertFalse(self.rig.passes(CLINIC, exchange, data, archive))
        self.assertTrue(self.rig.passes(CLINIC, exchange, data, history, archive))

    def test_versions_that_are_kept_in_place_need_a_rekey(self):
        exchange = self.exchange(self.rig.csv("id,v / 1,a"))
        versions = self.rig.csv("sk,id,v / 10,1,a / 11,1,b")
        self.assertFalse(self.rig.passes(CLINIC, exchange, versions))
        self.rig.write("versions.csv", "relation,old,new\nt,1,10\n")
        self.rig.ok(CLINIC, "rekey", exchange, "--from", versions, "--mapping", "versions.csv", "--key", "t=sk")
        self.assertTrue(self.rig.passes(CLINIC, exchange, versions))
