"""Random tables of every type, from every source to every store and back to an audit. PostgreSQL judges the values.

$POR_ROUNDS sets how many tables, and with more than one, every column is changed in every place.
"""

import csv
import gzip
import io
import json
import random
import sqlite3
import uuid
import zipfile
from contextlib import closing
from datetime import date, datetime, timedelta

import openpyxl
import pyarrow
from rig import CLINIC, LAB, Case, duck, duckdb_url, rounds, sqlite_url

WORDS = ["a", " b ", "é", "007", "1,5", 'say "x"', "two\nlines", "NULL", "\\N", "a;b", "'; --", "=1+1", "\U0001f600"]


def moment(draw):
    return datetime(1900, 3, 1) + timedelta(days=draw.randrange(2_900_000), milliseconds=draw.randrange(86_400_000))


# For each column: its type in a contract, in PostgreSQL and in DuckDB, and a random value as text.
COLUMNS = {
    "whole": ("int", "bigint", "bigint", lambda draw: draw.randrange(-(2**63), 2**63) >> draw.randrange(64)),
    "amount": ("decimal(12,3)", "numeric(12,3)", "decimal(12,3)", lambda draw: f"{draw.uniform(-1e6, 1e6):.3f}"),
    "ratio": ("float", "float8", "double", lambda draw: f"{draw.uniform(-1, 1) * 10 ** draw.randrange(-9, 9):.15g}"),
    "flag": ("bool", "boolean", "boolean", lambda draw: draw.choice("tf")),
    "words": ("text", "text", "varchar", lambda draw: "".join(draw.choices(WORDS, k=2))),
    "code": ("text", "char(5)", "varchar", lambda draw: f"C{draw.randrange(999)}"),
    "day": ("date", "date", "date", lambda draw: draw.choice([moment(draw).date()] * 3 + ["infinity", "-infinity"])),
    "seen": ("timestamp", "timestamp", "timestamp", moment),
    "sent": ("timestamptz", "timestamptz", "timestamptz", lambda draw: f"{moment(draw)}+05:30"),
    "clock": ("time", "time", "time", lambda draw: moment(draw).time()),
    "stay": (
        "interval",
        "interval",
        "interval",
        lambda draw: "{} mons {} days {} secs".format(*draw.sample(range(99), 3)),
    ),
    "token": ("text", "uuid", "uuid", lambda draw: uuid.UUID(int=draw.getrandbits(128))),
    "notes": ("text", "jsonb", "json", lambda draw: json.dumps({"bb": [draw.random()], "a": draw.choice(WORDS)})),
    "scan": ("bytes", "bytea", "blob", lambda draw: "\\x" + draw.randbytes(3).hex()),
    "counts": ("list<int>", "bigint[]", "bigint[]", lambda draw: f"{{{draw.randrange(9)},NULL,{draw.randrange(9)}}}"),
}
NAMES = ", ".join(COLUMNS)
IN_POSTGRES = ", ".join(f"{name} {types[1]}" for name, types in COLUMNS.items())
IN_DUCKDB = ", ".join(f"{name} {types[2]}" for name, types in COLUMNS.items())
ROWS = 12


def literal(value):
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"


def in_duckdb(text_file):
    own = {"scan": "unhex(scan[3:])", "counts": "translate(counts, '{}', '[]')"}
    typed = ", ".join(f"({own.get(name, name)})::{types[2]} AS {name}" for name, types in COLUMNS.items())
    return f"SELECT id::int AS id, {typed} FROM read_csv('{text_file}', all_varchar = true, header = true)"


def native(name, cell):
    """As a spreadsheet or SQLite would hold it."""
    if cell == "" or (name == "whole" and len(cell) > 15):
        return cell or None
    return {"id": int, "whole": int, "amount": float, "ratio": float}.get(name, str)(cell)


def write_sqlite(path, header, rows):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(f"CREATE TABLE t ({', '.join(header)})")
        rows = [
            [int(cell) if name == "whole" and cell else cell for name, cell in zip(header, row, strict=True)]
            for row in rows
        ]
        db.executemany(f"INSERT INTO t VALUES ({', '.join('?' * len(header))})", rows)


def write_workbook(path, header, rows):
    book = openpyxl.Workbook()
    book.active.append(header)
    own = {"day": lambda cell: date.fromisoformat(cell) if cell[-1].isdigit() else cell, "flag": "t".__eq__}
    for row in rows:
        book.active.append(
            [own[name](cell) if name in own and cell else cell for name, cell in zip(header, row, strict=True)]
        )
    for cell in (cell for row in book.active.iter_rows() for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(path)


def export(rig, truth, kind):
    """The table as one kind of source."""
    text, folder = truth.copy(), rig.files()
    header, *cells = csv.reader(io.StringIO(text))
    rows = [[native(name, cell) for name, cell in zip(header, row, strict=True)] for row in cells]
    plain = rig.files(t_csv=text)
    typed = in_duckdb(plain / "t.csv")
    match kind:
        case "postgres":
            return truth
        case "csv":
            return plain
        case "gzip":
            (folder / "t.csv.gz").write_bytes(gzip.compress(text.encode()))
        case "zstd":
            (folder / "t.csv.zst").write_bytes(pyarrow.compress(text.encode(), "zstd", asbytes=True))
        case "csv parts":
            (folder / "t").mkdir()
            for part in (0, 1):
                (folder / f"t/{part}.csv").write_text(truth.copy(f"(SELECT * FROM t WHERE id % 2 = {part})"))
        case "json lines":
            (folder / "t.jsonl").write_text(truth.run("SELECT to_json(t) FROM t"))
        case "parquet":
            duck(f"COPY ({typed}) TO '{folder}/t.parquet'")
        case "parquet parts":
            duck(
                f"COPY (SELECT *, id % 3 AS third FROM ({typed})) TO '{folder}/t' (FORMAT parquet, PARTITION_BY third)"
            )
        case "xlsx":
            write_workbook(folder / "t.xlsx", header, rows)
        case "sqlite" | "sqlite by adbc":
            write_sqlite(folder / "clinic.db", header, rows)
            return folder if kind == "sqlite" else sqlite_url(folder / "clinic.db")
        case "duckdb by adbc":
            duck(f"CREATE TABLE t AS {typed}", folder / "clinic.duckdb")
            return duckdb_url(folder / "clinic.duckdb")
    return folder


SOURCES = ["postgres", "csv", "gzip", "zstd", "csv parts", "json lines", "parquet", "parquet parts", "xlsx", "sqlite"]
SOURCES += ["sqlite by adbc", "duckdb by adbc"]
STORES = ["new parquet", "own parquet", "parts", "zip", "csv", "gzip", "new postgres", "own postgres"]


def make_store(rig, kind):
    """Where to receive, and a function that gives what is there as CSV in PostgreSQL's spelling."""
    folder, own = rig.files(), {"scan": "'\\x' || hex(scan)", "counts": "translate(counts::varchar, '[]', '{}')"}
    listed = "replace(translate(counts::varchar, '[]', '{}'), 'null', 'NULL')"

    def dump(source, own):
        columns = ", ".join(own.get(name, name) for name in COLUMNS)
        duck(f"COPY (SELECT id, {columns} FROM {source}) TO '{folder}/.dump' (FORMAT csv)")
        return (folder / ".dump").read_text()

    def unzipped():
        with zipfile.ZipFile(folder / "q.zip") as archive:
            return dump(f"'{archive.extract('q.parquet', rig.files())}'", own)

    match kind:
        case "new postgres" | "own postgres":
            own_table = f"CREATE TABLE q (b serial PRIMARY KEY, id int, {IN_POSTGRES})"
            database = rig.database(own_table if kind == "own postgres" else "")
            columns = NAMES.replace("counts", listed)
            return database, lambda: database.copy(f"(SELECT id, {columns} FROM q)")
        case "csv" | "gzip":
            path = folder / ("q.csv" if kind == "csv" else "q.csv.gz")
            return path, lambda: dump(f"read_csv('{path}', all_varchar = true)", {"counts": listed})
        case "zip":
            return folder / "q.zip", unzipped
        case "own parquet" | "parts":
            (folder / "q").mkdir() if kind == "parts" else None
            name = "q/part-0.parquet" if kind == "parts" else "q.parquet"
            duck(f"CREATE TABLE q (id int, {IN_DUCKDB}); COPY q TO '{folder}/{name}'")
    return folder, lambda: dump(f"read_parquet('{folder}/**/*.parquet', union_by_name = true)", own)


class Matrix(Case):
    def test_every_pair_of_source_and_store(self):
        types = "\n".join(f'types.{name} = "{own[0]}"' for name, own in COLUMNS.items())
        contract = self.rig.agree(self.rig.terms(f"SELECT id, {NAMES} FROM t", f'types.id = "int"\n{types}'))
        for seed in range(rounds(1)):
            draw = random.Random(seed)
            rows = [
                [number, *(own[3](draw) if number < 3 or draw.random() > 0.2 else None for own in COLUMNS.values())]
                for number in range(1, ROWS + 1)
            ]
            values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
            truth = self.rig.database(
                f"CREATE TABLE t (id int PRIMARY KEY, {IN_POSTGRES}); INSERT INTO t VALUES {values}"
            )
            places = {kind: export(self.rig, truth, kind) for kind in SOURCES}
            for at, source in enumerate(SOURCES):
                changed = list(COLUMNS) if rounds(1) > 1 else (list(COLUMNS) * 3)[at * 3 :][:3]
                with self.subTest(seed=seed, source=source):
                    exchanges = [self.rig.share(contract, places[source]) for _ in STORES]
                    for other, place in places.items():
                        self.assertTrue(self.rig.passes(CLINIC, exchanges[0], place), f"answered from {other}")
                    self.assertEqual(self.rig.verdict(exchanges[0], "sender", places[source]), "accepted")
                    self.changes_are_caught(exchanges[0], truth, source, changed)
                for exchange, store in zip(exchanges, STORES, strict=True):
                    with self.subTest(seed=seed, source=source, store=store):
                        self.arrives_equal(exchange, truth, store, changed[0])

    def changes_are_caught(self, exchange, truth, source, columns):
        for name in columns:
            truth.run("CREATE TABLE before AS TABLE t")
            other = f"(SELECT {name} FROM t WHERE {name}::text IS DISTINCT FROM own.{name}::text ORDER BY id LIMIT 1)"
            truth.run(f"UPDATE t AS own SET {name} = {other} WHERE id = 1")
            passes = self.rig.passes(CLINIC, exchange, export(self.rig, truth, source))
            truth.run("TRUNCATE t; INSERT INTO t TABLE before; DROP TABLE before")
            self.assertFalse(passes, name)

    def arrives_equal(self, exchange, truth, store, column):
        place, dump = make_store(self.rig, store)
        self.rig.ok(LAB, "receive", exchange, "--into", place)
        stored = self.rig.files(t_csv=dump()) / "t.csv"
        truth.run("DROP TABLE IF EXISTS got; CREATE TABLE got (LIKE t)")
        truth.run(f"\\copy got FROM '{stored}' (FORMAT csv, HEADER)")
        rows = "SELECT own::text FROM {} own".format
        self.assertEqual(
            truth.run(f"({rows('t')} EXCEPT ALL {rows('got')}) UNION ALL ({rows('got')} EXCEPT ALL {rows('t')})"), ""
        )
        self.assertEqual(self.rig.verdict(exchange, "destination"), "accepted")
        if "postgres" in store:
            place.run(f"UPDATE q SET {column} = NULL WHERE id = 1")
            self.assertFalse(self.rig.passes(LAB, exchange, place))
        elif store == "csv":
            header, first, *rest = csv.reader(io.StringIO(place.read_text()))
            first[header.index(column)] = ""
            with place.open("w", newline="") as out:
                csv.writer(out).writerows([header, first, *rest])
            self.assertFalse(self.rig.passes(LAB, exchange, place))
