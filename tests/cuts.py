#!/usr/bin/env python3
"""Runs the SELECTs of `por witness --emit-sql` in real engines, and checks that the cut loses nothing.

    cuts.py [--only PATTERN] ENGINE...    of duckdb, postgres and spark

$POR names the binary (default: `por` on PATH). Run it with the Python of scripts/python-tools.sh.
`postgres` needs Debian's PostgreSQL, and `spark` needs Java and PyPI's pyspark.

For the 22 TPC-H queries and some tricky cases, the cut must give the same result and witness files as the whole
database, byte for byte, and hold no more rows than the case allows. So must reading straight from PostgreSQL.
"""

import argparse
import csv
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
from tpch import KEYS, generator, queries

NOBODY = 65_534
# Not UTC, so that a filter which depends on the session's zone goes wrong.
ZONE = "Pacific/Auckland"

# The most rows that each query's cut may hold, as in docs/large-sources.md. Three have no condition to push down.
TPCH_MOST = {
    1: 59_307, 2: 18, 3: 596, 4: 2_021, 5: 3_178, 6: 1_191, 7: 213, 8: 137,
    9: 14_292, 10: 2_214, 11: 406, 12: 592, 13: None, 14: 1_320, 15: 2_384, 16: 1_595,
    17: 0, 18: None, 19: 5, 20: 17_504, 21: 1_092, 22: None,
}  # fmt: skip

TRICKY_KEYS = {"towns": "id", "people": "id", "orders": "id", "Guests": "Id"}
TRICKY_ROWS = r'''
CREATE TABLE towns (id int, name text, open boolean);
INSERT INTO towns VALUES (1, 'Oslo', true), (2, 'oslo', true), (3, 'Bern', false), (4, NULL, NULL);

CREATE TABLE people (id int, town int, boss int, age int, name text, code text, note text);
INSERT INTO people VALUES
    (1, 1,    NULL, 61,   'Zoe',   'ab',   'a\b'),
    (2, 1,    1,    35,   'adam',  'ab',   'a%b'),
    (3, 2,    1,    7,    'Adam',  'abcd', 'a_b'),
    (4, 3,    2,    NULL, 'Émile', 'AB',   'aéb'),
    (5, NULL, 2,    -7,   'emile', 'c',    'O''Hare'),
    (6, 4,    3,    35,   'Oslo',  NULL,   '${x} "y" --'),
    (7, 2,    6,    6,    NULL,    '',     'ab'),
    (8, 3,    6,    90,   'adam ', 'c',    NULL);

CREATE TABLE orders (id int, person int, total decimal(10,2), ratio double, day date, placed timestamptz, code text);
INSERT INTO orders VALUES
    (1, 1,    10.00, 'NaN',  '2030-01-31', '2030-01-31 23:30:00+00', 'ab'),
    (2, 1,    99.99, '-0.0', '2030-02-01', '2030-02-01 00:30:00+00', 'ab  '),
    (3, 2,    0.50,  '0.0',  '2030-01-01', '2030-01-31 11:30:00+00', 'abcd'),
    (4, NULL, 70.00, 0.1,    '2029-12-31', '2030-01-30 23:30:00+00', 'c   '),
    (5, 3,    NULL,  NULL,   NULL,         NULL,                     NULL),
    (6, 6,    -5.25, '-inf', '2030-03-01', '2030-02-01 12:00:00+00', 'c'),
    (7, 8,    70.00, 'inf',  '2030-01-31', '2030-01-31 00:00:00+00', 'zz');

CREATE TABLE "Guests" ("Id" int, "Full ""Name""" text, "it's `so`" int, "select" int);
INSERT INTO "Guests" VALUES (1, 'Ann', 1, 1), (2, 'Bob', 1, 2), (3, 'Ann', 2, 3), (4, NULL, NULL, NULL);
'''
# The engines hold these columns in types that compare otherwise than `por` does.
TRICKY_TYPES = {
    "duckdb": {"people.name": "text COLLATE NOCASE.NOACCENT", "towns.name": "text COLLATE NOCASE"},
    "postgres": {
        "people.name": "text COLLATE lenient",
        "towns.name": 'text COLLATE "en-x-icu"',
        "people.code": "char(4)",
    },
    "spark": {
        "people.name": "string COLLATE UNICODE_CI_AI",
        "towns.name": "string COLLATE UTF8_LCASE",
        "people.code": "char(4)",
    },
}
# From a URL `por` sees those types, and refuses what PostgreSQL would answer otherwise.
CASELESS = dict.fromkeys(["order of text", "unequal text", "equal text", "two collations"], "ignores letter case")
REFUSED_FROM_POSTGRES = CASELESS | {"char(n), equal": "is padded text"}
LINKED = """
name = "linked"
sender = "shop"
destination = "lab"
retain = "1 year"
queries.q = "SELECT o.id FROM orders o WHERE total < 20 AND person < 3"
queries.other = "SELECT id FROM people WHERE age > 80 AND town = 1"
witness.orders = { key = ["id"], references = { person = "people" } }
witness.people = { key = ["id"], references = { town = "towns" } }
witness.towns = { key = ["id"] }
check = [{ kind = "contributors", relation = "towns", where = "open" }]
"""


@dataclass
class Case:
    name: str
    sql: str = ""
    # The most rows that the cut may hold, if it has to shrink.
    most: int | None = None
    parameters: tuple[str, ...] = ()
    contract: str = ""
    may_be_empty: bool = False


def people(name, condition, most=None, *parameters):
    return Case(name, f"SELECT id FROM people p WHERE {condition}", most, parameters)


def orders(name, condition, most=None, *parameters):
    return Case(name, f"SELECT id FROM orders o WHERE {condition}", most, parameters)


def pairs(name, join, most=None):
    return Case(name, f"SELECT p.id, o.id FROM people p {join}", most)


TRICKY = [
    # Without the order that has no person, NOT IN would be true of others than person 1.
    people("not in, with a null", "age > 30 AND (id = 1 OR id NOT IN (SELECT person FROM orders WHERE total > 50))", 7),
    people("not in, correlated", "age > 0 AND boss NOT IN (SELECT person FROM orders o WHERE o.id = p.id)", 11),
    people("not exists", "age > 30 AND NOT EXISTS (SELECT 1 FROM orders WHERE person = p.id AND total > 50)", 6),
    people("count of none", "age > 30 AND (SELECT count(*) FROM orders WHERE person = p.id AND total > 50) = 0", 6),
    Case("anti join", "SELECT p.id FROM people p LEFT ANTI JOIN orders o ON o.person = p.id AND p.age > 40"),
    pairs("left join, on", "LEFT JOIN orders o ON o.person = p.id AND o.total > 50 AND p.age < 70", 11),
    pairs("left join, is null", "LEFT JOIN orders o ON o.person = p.id WHERE o.total IS NULL AND p.age > 0", 12),
    pairs("full join", "FULL JOIN orders o ON o.person = p.id AND o.total > 50 WHERE p.age IS NULL"),
    pairs("null-safe join", "JOIN orders o ON o.person IS NOT DISTINCT FROM p.town WHERE o.total > 50", 11),
    people("order of text", "name < 'a' OR name BETWEEN 'f' AND 'Ö'"),
    people("unequal text", "name <> 'adam' AND name NOT IN ('emile') AND name NOT LIKE 'z%'"),
    people("equal text", "name IN ('Émile', 'adam ') OR name LIKE 'Ad%'", 6),
    Case("two collations", "SELECT p.id, t.id FROM people p JOIN towns t ON p.name = t.name WHERE t.open", 3),
    people("char(n), equal", "code = 'ab' OR code = 'c   '", 4),
    people("char(n), like", "code LIKE '%b' OR code LIKE 'c %'", 4),
    pairs("char(n), joined", "JOIN orders o ON o.code = p.code WHERE o.total > 5", 8),
    people("like, backslash", r"note LIKE 'a\\b' OR note LIKE 'a\%b'"),
    people("like, escape", r"note LIKE 'a\_b' ESCAPE '\'"),
    people("like, wide character", "note LIKE 'a_b'", 5),
    people("quote in a literal", "note = 'O''Hare' AND age < 10", 3),
    people("variable in a literal", """note = '${x} "y" --' OR note = 'a\\b'"""),
    people("comment in a literal", """note LIKE '% "y" --'""", 1),
    Case(
        "quotes in names",
        '''SELECT "select" FROM guests WHERE "Full ""Name""" = 'Ann' AND "it's `so`" = 1 AND id < 4''',
        1,
    ),
    orders("nan", "ratio > 1e300 AND id < 7", 6),
    Case("minus zero", "SELECT ratio FROM orders WHERE ratio < 0e0 OR ratio = 0e0"),
    Case("join on floats", "SELECT a.id, b.id FROM orders a JOIN orders b ON a.ratio = b.ratio WHERE a.id < 3"),
    people("integer division", "age / 2 = 3 OR age / 2 = -3"),
    people("constant division", "age = 15 / 2 OR age = -15 / 2", 2),
    orders("decimals", "total > 2.0 / 3 AND total <= 99.985 AND id > 0.5", 3),
    orders("time zone, instant", "placed >= TIMESTAMP '2030-01-31 23:00:00'"),
    orders("time zone, day", "CAST(placed AS date) = DATE '2030-01-31' AND day = DATE '2030-01-31'", 2),
    orders("date against a time", "day < TIMESTAMP '2030-01-31 12:00:00'"),
    orders("parameters", "day >= $since AND total > $least", 2, "since:date=2030-01-31", "least:decimal(4,2)=10.00"),
    people("quote in a parameter", "note = $note AND age < $age", 3, "note=O'Hare", "age:int=10"),
    Case("scanned twice", "SELECT p.id, b.id FROM people p JOIN people b ON p.boss = b.id WHERE p.age < 7", 4),
    people("scanned twice, once whole", "id < 3 AND age > (SELECT avg(age) FROM people)"),
    Case("above a limit", "SELECT id FROM (SELECT id, age FROM people ORDER BY id LIMIT 3) WHERE age < 40"),
    Case("above a window", "SELECT * FROM (SELECT age, rank() OVER (ORDER BY id) FROM people) WHERE age < 10"),
    Case("all columns", "SELECT * FROM orders WHERE id < 3", 2),
    Case("ties under a limit", "SELECT id FROM (SELECT * FROM orders WHERE id IN (4, 6) ORDER BY id > 0 LIMIT 1)", 2),
    Case("foreign keys", contract=LINKED, most=14),
]


class Fault(Exception):
    pass


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)
    if done.returncode:
        raise Fault(f"{Path(command[0]).name} exits {done.returncode}: {' '.join(done.stderr.split())}")
    return done.stdout


def quoted(name, mark='"'):
    return mark + name.replace(mark, mark * 2) + mark


def count_rows(file):
    with duckdb.cursor() as db:
        return db.execute("SELECT count(*) FROM read_parquet(?)", [str(file)]).fetchone()[0]


@dataclass
class Suite:
    """A database, as one Parquet file for each table, and the cases to run on it."""

    name: str
    folder: Path
    keys: dict[str, str]
    cases: list[Case]
    own_types: dict[str, dict[str, str]] = field(default_factory=dict)
    types: dict[str, dict[str, str]] = field(default_factory=dict)

    def save(self, db):
        self.folder.mkdir()
        for table in self.keys:
            rows = db.sql(f"FROM {quoted(table)}")
            rows.write_parquet(str(self.file(table)))
            self.types[table] = dict(zip(rows.columns, map(str, rows.types), strict=True))
        return self

    def file(self, table):
        return self.folder / f"{table}.parquet"

    def create(self, table, engine):
        own, columns = self.own_types.get(engine.dialect, {}), []
        for column, usual in self.types[table].items():
            declared = own.get(f"{table}.{column}") or engine.spellings.get(usual, usual)
            columns.append(f"{quoted(column, engine.mark)} {declared}")
        return f"CREATE TABLE {quoted(table, engine.mark)} ({', '.join(columns)})"


def tpch(scratch):
    db = generator()
    db.execute("CALL dbgen(sf = 0.01)")
    # At this scale no row passes query 17's conditions.
    cases = [Case(f"Q{number}", sql, TPCH_MOST[number], may_be_empty=number == 17) for number, sql in queries().items()]
    return Suite("tpch", scratch / "tpch", KEYS, cases).save(db)


def tricky(scratch):
    db = duckdb.connect()
    db.execute(TRICKY_ROWS)
    return Suite("tricky", scratch / "tricky", TRICKY_KEYS, TRICKY, TRICKY_TYPES).save(db)


class Engine:
    """`load` takes in a suite, and returns its whole tables as files. `export` writes a SELECT's rows as Parquet."""

    mark = '"'
    url = None


class Duckdb(Engine):
    dialect = "duckdb"

    def __init__(self, _scratch, _stack):
        self.spellings = {}

    def load(self, suite):
        self.db = duckdb.connect()
        self.db.execute(f"SET GLOBAL TimeZone = '{ZONE}'")
        for table in suite.keys:
            self.db.execute(suite.create(table, self))
            self.db.execute(f"INSERT INTO {quoted(table)} FROM read_parquet(?)", [str(suite.file(table))])
        return suite.folder

    def export(self, _table, select, file):
        with self.db.cursor() as db:
            db.sql(select).write_parquet(str(file))


class Postgres(Engine):
    dialect = "postgres"

    def __init__(self, _scratch, stack):
        self.spellings = {"DOUBLE": "float8"}
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        self.programs = (found or sys.exit("PostgreSQL is not installed; scripts/test.sh installs it"))[-1].parent
        home, owner = stack.enter_context(tempfile.TemporaryDirectory()), {}
        # PostgreSQL refuses to run as root.
        if os.geteuid() == 0:
            os.chown(home, NOBODY, NOBODY)
            owner = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        password = os.urandom(16).hex()
        Path(home, "password").write_text(password)
        setup = ["--no-sync", "--no-locale", "-E", "UTF8", "-U", "por", "-A", "password", "--pwfile", "password"]
        run(self.programs / "initdb", "-D", "data", *setup, cwd=home, **owner)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        settings = ["-F", "-h", "127.0.0.1", "-p", str(port), "-k", "", f"--TimeZone={ZONE}"]
        # A backslash in a literal is then an escape.
        settings.append("--standard_conforming_strings=off")
        command = [self.programs / "postgres", "-D", "data", *settings]
        server = stack.enter_context(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL, **owner))
        stack.callback(server.send_signal, signal.SIGQUIT)
        self.server = f"postgres://por:{password}@127.0.0.1:{port}"
        self.url = f"{self.server}/postgres"
        for _ in range(600):
            try:
                self.psql("SELECT")
                return
            except Fault:
                time.sleep(0.1)
        sys.exit("PostgreSQL did not start")

    def psql(self, statement, **options):
        environment = {**os.environ, "PGCLIENTENCODING": "UTF8"}
        return run(self.programs / "psql", "-Xq", self.url, "-c", statement, env=environment, **options)

    def load(self, suite):
        self.psql(f"CREATE DATABASE {suite.name}")
        self.url, self.types = f"{self.server}/{suite.name}", suite.types
        self.psql("CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level1', deterministic = false)")
        for table, key in suite.keys.items():
            with tempfile.NamedTemporaryFile(suffix=".csv") as rows:
                duckdb.read_parquet(str(suite.file(table))).write_csv(rows.name, header=False, use_tmp_file=False)
                self.psql(f"{suite.create(table, self)}; COPY {quoted(table)} FROM STDIN (FORMAT csv)", stdin=rows)
            # `por` reads a table in another way if PostgreSQL does not vouch for its key.
            if suite.name == "tpch":
                self.psql(f"ALTER TABLE {table} ADD PRIMARY KEY ({key})")
        self.psql("ANALYZE")
        return suite.folder

    def export(self, table, select, file):
        text = self.psql(f"COPY ({select}) TO STDOUT (FORMAT csv, HEADER)")
        columns = {name: self.types[table][name] for name in next(csv.reader([text.partition("\n")[0]]))}
        with tempfile.NamedTemporaryFile("w", suffix=".csv", encoding="utf-8") as rows, duckdb.cursor() as db:
            print(text, end="", file=rows, flush=True)
            layout = {"auto_detect": False, "header": True, "escapechar": '"', "allow_quoted_nulls": False}
            db.read_csv(rows.name, columns=columns, **layout).write_parquet(str(file))


class Spark(Engine):
    dialect = "spark"
    mark = "`"

    def __init__(self, scratch, stack):
        from pyspark.sql import SparkSession  # Not at the top, so that the other engines do without it.

        self.scratch, self.spellings = scratch, {"VARCHAR": "string", "TIMESTAMP WITH TIME ZONE": "timestamp"}
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        settings = {
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.log.level": "ERROR",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
            "spark.sql.session.timeZone": ZONE,
            "spark.sql.shuffle.partitions": "1",
            "spark.sql.warehouse.dir": str(scratch / "warehouse"),
        }
        self.spark = stack.enter_context(SparkSession.builder.master("local[1]").config(map=settings).getOrCreate())

    def load(self, suite):
        # Spark pads char(n) for good, so its tables differ from the suite's files.
        whole = self.scratch / f"spark-{suite.name}"
        whole.mkdir()
        self.spark.sql(f"CREATE DATABASE {suite.name}")
        self.spark.sql(f"USE {suite.name}")
        for table in suite.keys:
            self.spark.sql(f"{suite.create(table, self)} USING parquet")
            self.spark.read.parquet(str(suite.file(table))).write.insertInto(table)
            self.export(table, f"SELECT * FROM {table}", whole / f"{table}.parquet")
        return whole

    def export(self, _table, select, file):
        from pyspark.errors import PySparkException

        parts = file.with_suffix(".parts")
        try:
            self.spark.sql(select).coalesce(1).write.parquet(str(parts))
        except PySparkException as error:
            raise Fault(f"Spark refuses: {str(error).splitlines()[0]}") from None
        (part,) = parts.glob("*.parquet")
        part.rename(file)
        shutil.rmtree(parts)


ENGINES = {engine.dialect: engine for engine in (Duckdb, Postgres, Spark)}


class Trial:
    """One case, with a folder of its own."""

    def __init__(self, suite, case, scratch):
        self.case, self.folder, self.wholes = case, Path(tempfile.mkdtemp(dir=scratch)), {}
        terms = self.folder / ("contract.toml" if case.contract else "q.sql")
        terms.write_text(case.contract or case.sql, encoding="utf-8")
        self.arguments = ["--contract" if case.contract else "--query", terms]
        self.arguments += [f"--key={table}={key}" for table, key in suite.keys.items() if not case.contract]
        self.arguments += [f"--param={parameter}" for parameter in case.parameters]

    def por(self, data, *more):
        command = [os.environ.get("POR", "por"), "witness", "--json", "--data", data, *self.arguments, *more]
        return json.loads(run(*command, env={**os.environ, "POR_HOME": str(self.folder / "home")}))

    def witness(self, data):
        """The files that `por witness` writes, and how many rows it read."""
        out = Path(tempfile.mkdtemp(dir=self.folder))
        read = sum(kept["source_rows"] for kept in self.por(data, "--out", out)["witness"])
        return {str(file.relative_to(out)): file for file in out.rglob("*.parquet")}, read

    def must_be_refused(self, data, cause):
        try:
            self.witness(data)
        except Fault as refusal:
            if cause in str(refusal):
                return
            raise
        raise Fault("it was not refused")

    def check(self, engine, whole):
        """The number of rows in the cut, and in the whole of its relations."""
        if whole not in self.wholes:
            self.wholes[whole] = self.witness(whole)
        wanted, total = self.wholes[whole]
        if not self.case.may_be_empty and not any(count_rows(wanted[name]) for name in wanted if "witness" in name):
            raise Fault("the witness is empty, so the case shows nothing")
        # The URL goes first, so that a fault in the export does not hide one here.
        cause = engine.url and REFUSED_FROM_POSTGRES.get(self.case.name)
        if cause:
            self.must_be_refused(engine.url, cause)
        url = None if cause else engine.url
        if url:
            files, read = self.witness(url)
            compare(files, wanted, "from the URL")
        cut = Path(tempfile.mkdtemp(dir=self.folder))
        selects = self.por(url or whole, "--emit-sql", "--dialect", engine.dialect)["sql"]
        try:
            for table, select in selects.items():
                engine.export(table, select, cut / f"{table}.parquet")
            files, kept = self.witness(cut)
            compare(files, wanted, "from the cut")
            if self.case.most is not None and not kept <= self.case.most < total:
                raise Fault(f"the cut has {kept} of {total} rows, and may have {self.case.most}")
            if url and read != kept:
                raise Fault(f"{read} rows were read from the URL, but the cut has {kept}")
        except (Fault, duckdb.Error) as fault:
            raise Fault("\n".join([str(fault), *selects.values()])) from None
        return kept, total


def compare(files, wanted, source):
    if files.keys() != wanted.keys():
        raise Fault(f"{source} come {sorted(files)}, not {sorted(wanted)}")
    for name, file in sorted(files.items()):
        if file.read_bytes() != wanted[name].read_bytes():
            raise Fault(f"{name} differs {source}: {describe(file)}, against {describe(wanted[name])}")


def describe(file):
    with duckdb.cursor() as db:
        return f"{count_rows(file)} rows of ({', '.join(db.read_parquet(str(file)).columns)})"


def notices_losses(suite, scratch):
    """Whether a cut is failed for lacking one row: a contributor, or an order that keeps a person out of the result."""

    class Lossy(Duckdb):
        def export(self, table, select, file):
            super().export(table, f"FROM ({select}) WHERE id <> 2" if table == self.loses else select, file)

    engine, case = Lossy(scratch, None), next(case for case in suite.cases if case.name == "not exists")
    whole = engine.load(suite)
    trial, lines = Trial(suite, case, scratch), []
    for table in ("people", "orders"):
        engine.loses = table
        lines.append(verdict(trial, engine, whole)[1])
    return all("result/q.parquet differs from the cut" in line for line in lines)


def verdict(trial, engine, whole):
    label = f"{engine.dialect} {trial.case.name}"
    try:
        kept, total = trial.check(engine, whole)
    except Fault as fault:
        return False, f"FAIL {label}: {fault}".replace("\n", "\n    ")
    return True, f"ok   {label}: {kept:,} of {total:,} rows ({kept / total:.1%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("engines", nargs="+", choices=ENGINES)
    parser.add_argument("--only", default="", metavar="PATTERN", help="run the cases whose names match")
    arguments, verdicts = parser.parse_args(), []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        engines = [ENGINES[name](scratch, stack) for name in dict.fromkeys(arguments.engines)]
        pool = stack.enter_context(ThreadPoolExecutor(2))
        small = tricky(scratch)
        for suite in (small, tpch(scratch)):
            trials = [Trial(suite, case, scratch) for case in suite.cases if re.search(arguments.only, case.name)]
            for engine in engines if trials else []:
                whole = engine.load(suite)
                for job in [pool.submit(verdict, trial, engine, whole) for trial in trials]:
                    passed, line = job.result()
                    verdicts.append(passed)
                    print(line, flush=True)
        if not notices_losses(small, scratch):
            verdicts.append(False)
            print("FAIL a cut that lacks a row was not failed for it")
    print(f"{sum(verdicts)} passed, {verdicts.count(False)} failed")
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
