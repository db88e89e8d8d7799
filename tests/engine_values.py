#!/usr/bin/env python3
"""Runs the queries of engine-values.toml with `por witness`, and has PostgreSQL judge each answer.

    engine_values.py [--only PATTERN]

$POR names the binary (default: `por` on PATH). Run it with the Python of scripts/python-tools.sh.
It needs Debian's PostgreSQL. Rows are compared as sets with duplicates, so a case that is about order ranks its rows.
"""

import argparse
import os
import re
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path

import duckdb
from cuts import Fault, Postgres, quoted, run


class Suite:
    """A database of its own, made by the suite's `setup`."""

    def __init__(self, server, scratch, terms):
        self.server, self.scratch, self.terms = server, scratch, terms
        self.url = self.data = f"{server.server}/{terms['name']}"
        server.psql(f"CREATE DATABASE {terms['name']}")
        self.psql(terms["setup"])
        if terms.get("csv"):
            self.data = Path(tempfile.mkdtemp(dir=scratch))
            for table in terms["keys"]:
                rows = self.psql(f"COPY {table} TO STDOUT (FORMAT csv, HEADER)")
                (self.data / f"{table}.csv").write_text(rows, encoding="utf-8")

    def psql(self, *statements, **options):
        environment = {**os.environ, "PGCLIENTENCODING": "UTF8", "PGTZ": "UTC"}
        command = [self.server.programs / "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", self.url]
        return run(*command, *(f"--command={statement}" for statement in statements), env=environment, **options)

    def answer(self, case):
        """The number of columns in what `por` answers, and the rows as CSV."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        (folder / "q.sql").write_text(case["sql"], encoding="utf-8")
        command = [os.environ.get("POR", "por"), "witness", "--data", self.data, "--query", folder / "q.sql"]
        keys = self.terms["keys"].items()
        command += [f"--key={table}={key}" for table, key in keys if table.split(".")[-1] in case["sql"].lower()]
        command += [f"--param={parameter}" for parameter in case.get("parameters", [])]
        run(*command, "--out", folder / "out", env={**os.environ, "POR_HOME": str(folder / "home")})
        with duckdb.connect() as db:
            db.execute("SET TimeZone = 'UTC'")
            rows = db.read_parquet(str(folder / "out/result/q.parquet")).select("* EXCLUDE (_row)")
            rows.write_csv(str(folder / "rows.csv"), header=False)
            return len(rows.columns), (folder / "rows.csv").read_text(encoding="utf-8")

    def differences(self, case, width, rows):
        columns = ", ".join(quoted(str(number)) for number in range(width))
        return self.psql(
            f"CREATE TEMP TABLE wanted ({columns}) AS {case.get('postgres', case['sql'])}",
            "CREATE TEMP TABLE got (LIKE wanted)",
            "COPY got FROM STDIN (FORMAT csv)",
            """SELECT 'lacks', * FROM (TABLE wanted EXCEPT ALL TABLE got) rows
               UNION ALL SELECT 'has', * FROM (TABLE got EXCEPT ALL TABLE wanted) rows""",
            input=rows,
        )

    def fault(self, case):
        """What is wrong with the answer to a case, if anything."""
        try:
            width, rows = self.answer(case)
        except Fault as refusal:
            return None if "refused" in case and case["refused"] in str(refusal) else str(refusal)
        if not case.get("same"):
            return f"it was not refused, and gave\n{rows}"
        try:
            return self.differences(case, width, rows)
        except Fault as fault:
            return f"{fault}, and `por` gave\n{rows}"


def judge(suites, only=""):
    """Runs the cases, and returns the exit status."""
    passed = failed = 0
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = Postgres(scratch, stack)
        for terms in suites:
            cases = [case for case in terms["cases"] if re.search(only, f"{terms['name']} {case['sql']}")]
            suite = cases and Suite(server, scratch, terms)
            for case in cases:
                if fault := suite.fault(case):
                    print(f"FAIL {terms['name']}: {case['sql']}\n{fault.strip()}".replace("\n", "\n    "), flush=True)
                passed, failed = passed + (not fault), failed + bool(fault)
    print(f"{passed} passed, {failed} failed")
    return 0 if passed and not failed else 1


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="PATTERN", help="run the cases whose suite or query matches")
    suites = tomllib.loads(Path(__file__).with_name("engine-values.toml").read_text(encoding="utf-8"))["suite"]
    return judge(suites, parser.parse_args().only)


if __name__ == "__main__":
    sys.exit(main())
