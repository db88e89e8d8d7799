#!/usr/bin/env python3
"""Runs the sample of SQLite's sqllogictest in ../shared, and compares each result with its published hash.

$POR names the binary. The tables have no key, so each is given one that no query reads.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import duckdb

SAMPLE = Path(__file__).resolve().parents[2] / "shared/data/sqllogictest/sample.toml"


def write_tables(sql, folder):
    """Returns their names."""
    folder.mkdir()
    with duckdb.connect() as db:
        db.execute(sql)
        names = [name for (name,) in db.execute("SHOW TABLES").fetchall()]
        for name in names:
            db.execute(f"COPY (SELECT rowid AS own_key, * FROM {name}) TO '{folder / name}.parquet'")
    return names


def spelled(value):
    """As sqllogictest prints a column of integers or of text."""
    if value is None:
        return "NULL"
    return value or "(empty)" if isinstance(value, str) else str(int(value))


def digest(rows, sort):
    rows = [[spelled(value) for value in row] for row in rows]
    values = [value for row in (sorted(rows) if sort == "rowsort" else rows) for value in row]
    lines = "".join(f"{value}\n" for value in (sorted(values) if sort == "valuesort" else values))
    return hashlib.md5(lines.encode()).hexdigest()


def fault(query, data, names):
    (file := data.with_name("q.sql")).write_text(query["sql"])
    out, keys = data.with_name("out"), [f"--key={name}=own_key" for name in names]
    command = [os.environ["POR"], "witness", "--data", data, "--query", file, *keys, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        return done.stderr.strip()
    rows = duckdb.sql(f"SELECT * EXCLUDE (_row) FROM '{out}/result/q.parquet' ORDER BY _row").fetchall()
    return None if digest(rows, query["sort"]) == query["md5"] else "the result has another hash"


def main():
    if not SAMPLE.is_file():
        print(f"SKIPPED sqllogictest: there is no {SAMPLE}")
        return 0
    passed = failed = 0
    for name, suite in tomllib.loads(SAMPLE.read_text()).items():
        with tempfile.TemporaryDirectory() as scratch:
            names = write_tables(suite["tables"], data := Path(scratch) / "data")
            for query in suite["queries"]:
                if found := fault(query, data, names):
                    print(f"{name}, line {query['line']}: {found}", flush=True)
                passed, failed = passed + (not found), failed + bool(found)
    print(f"sqllogictest: {passed} passed, {failed} failed")
    return int(failed > 0 or not passed)


if __name__ == "__main__":
    sys.exit(main())
