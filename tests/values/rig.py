"""What the tests of values share: a broker, three parties, and a PostgreSQL server."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

import duckdb

TESTS = Path(__file__).resolve().parents[1]
sys.path += [str(TESTS), str(TESTS / "upgrade")]

from database import Postgres
from world import AUDITOR, CLINIC, LAB, World, program

UUID = "a0000000-0000-4000-8000-00000000000b"


class Rig(World):
    def __init__(self):
        self.postgres = Postgres()
        self.postgres.__enter__()
        unittest.addModuleCleanup(self.postgres.close)
        super().__init__()
        self.join(CLINIC, LAB, AUDITOR)
        self.numbers = itertools.count()

    def environment(self, party):
        return super().environment(party) | {"PGPASSWORD": self.postgres.password}

    def fresh(self, prefix):
        return f"{prefix}{next(self.numbers)}"

    def files(self, **contents):
        """A new folder. In a name, `_` before the extension stands for the dot."""
        folder = self.folder / self.fresh("data")
        folder.mkdir()
        for name, content in contents.items():
            path = folder / ".".join(name.rsplit("_", 1))
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return folder

    def csv(self, lines):
        """A folder with `t.csv`, whose lines have ` / ` between."""
        return self.files(t_csv=lines.replace(" / ", "\n") + "\n")

    def parquet(self, select, name="t"):
        folder = self.files()
        duck(f"COPY ({select}) TO '{folder}/{name}.parquet'")
        return folder

    def database(self, statements=""):
        name = self.fresh("db")
        self.postgres.run("postgres", f"CREATE DATABASE {name}")
        self.postgres.run(name, statements or "SELECT")
        return Database(self.postgres, name)

    def attempt(self, party, *arguments):
        command = [program("por"), *map(str, arguments), "--json"]
        environment = self.environment(party)
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True, check=False)

    def ok(self, party, *arguments):
        done = self.attempt(party, *arguments)
        assert done.returncode == 0, f"{arguments}: {done.stderr}{done.stdout}"
        return json.loads(done.stdout)

    def refusal(self, party, *arguments):
        done = self.attempt(party, *arguments)
        assert done.returncode in (1, 2) and "internal" not in done.stderr, f"{arguments}: {done}"
        return done.stderr

    def terms(self, sql, more="", relation="t", key="id", result="q"):
        return f"""
            name = "{self.fresh("contract")}"
            sender = "{CLINIC}"
            destination = "{LAB}"
            auditors = ["{AUDITOR}"]
            retain = "1 year"
            audit.challenges = 5
            queries.{result} = {json.dumps(sql)}
            [witness."{relation}"]
            key = ["{key}"]
            {more}"""

    def witness(self, data, sql, more="", **names):
        """The rows as DuckDB prints them, or None if the query is refused, and standard error."""
        self.write("local.toml", self.terms(sql, more, **names))
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        done = self.attempt(CLINIC, "witness", "--data", data, "--contract", "local.toml", "--out", "out")
        assert done.returncode in (0, 1, 2) and "internal" not in done.stderr, done
        query = f"SELECT COLUMNS(* EXCLUDE _row)::varchar FROM '{self.folder}/out/result/q.parquet' ORDER BY ALL"
        return (None if done.returncode else ["|".join(map(str, row)) for row in duck(query)]), done.stderr

    def agree(self, terms):
        contract = self.propose(CLINIC, terms)["id"]
        return self.ok(LAB, "contract", "sign", contract)["id"]

    def share(self, contract, data):
        return self.ok(CLINIC, "share", contract, "--from", data)["id"]

    def passes(self, party, exchange, *places):
        done = self.attempt(party, "check", exchange, *(f"--from={place}" for place in places))
        assert done.returncode in (0, 1) and "passes" in done.stdout, done
        return done.returncode == 0

    def verdict(self, exchange, side, *places):
        audit = self.ok(AUDITOR, "audit", "open", exchange, "--side", side)
        done = self.attempt(audit["party"], "audit", "answer", audit["id"], *(f"--from={place}" for place in places))
        return json.loads(done.stdout).get("state", done.stderr)


class Database:
    def __init__(self, server, name):
        self.server, self.name = server, name

    def __str__(self):
        return self.server.url(self.name)

    def run(self, statements):
        return self.server.run(self.name, statements)

    def copy(self, table="t"):
        return self.run(f"COPY {table} TO STDOUT (FORMAT csv, HEADER)") + "\n"


def duck(statements, path=":memory:"):
    with duckdb.connect(str(path)) as db:
        db.execute("SET TimeZone = 'UTC'")
        return db.execute(statements).fetchall()


def duckdb_url(path):
    return f"adbc:{sys.modules['_duckdb'].__file__}?path={path}"


def sqlite_url(path):
    import adbc_driver_sqlite

    return f"adbc:{next(Path(adbc_driver_sqlite.__file__).parent.glob('libadbc_driver_sqlite.*'))}?uri={path}"


def rounds(default):
    return int(os.environ.get("POR_ROUNDS", default))


class Case(unittest.TestCase):
    rig: Rig

    @classmethod
    def setUpClass(cls):
        cls.rig = Rig()

    def gives(self, data, sql, expected, more="", **names):
        rows, errors = self.rig.witness(data, sql, more, **names)
        self.assertEqual(rows, expected, f"{sql}: {errors}")
        return errors

    def refuses(self, data, sql, *causes, more="", **names):
        rows, errors = self.rig.witness(data, sql, more, **names)
        self.assertIsNone(rows, sql)
        for cause in causes:
            self.assertIn(cause, errors)
