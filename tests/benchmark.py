#!/usr/bin/env python3
"""Measures `por` against its targets, and prints the tables of docs/performance.md. It asserts no timing.

    benchmark.py BUILD_FOLDER DATA_FOLDER [PART...]    scripts/benchmark.sh names the parts

scripts/benchmark.sh runs it. TPC-H data is generated into DATA_FOLDER once, and kept.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import duckdb
import nightly
from tpch import KEYS, generator, queries

REPOSITORY = Path(__file__).resolve().parents[1]
SCALED_QUERIES = (3, 6)
SCALED_TABLES = ("customer", "lineitem", "orders")
RUNS = 3
GIB = 1 << 30


class Run(NamedTuple):
    seconds: float
    peak: int
    guest_peak: int


def tpch(scale):
    """A folder with a folder of Parquet parts for each table, one part for each unit of scale."""
    folder = DATA / f"tpch-{scale}"
    if not (folder / ".whole").exists():
        print(f"generating TPC-H at scale {scale}", file=sys.stderr)
        for step in range(scale):
            database = generator()
            database.execute(f"CALL dbgen(sf = {scale}, children = {scale}, step = {step})")
            for table in KEYS if scale == 1 else SCALED_TABLES:
                (folder / table).mkdir(parents=True, exist_ok=True)
                database.table(table).write_parquet(str(folder / table / f"part-{step:03}.parquet"))
        (folder / ".whole").touch()
    return folder


def witness(*arguments):
    """One whole command. `time` reports its peak memory, which a child of this large process would inherit."""
    with tempfile.TemporaryDirectory() as out:
        command = ["/usr/bin/time", "-f", "%M", BUILD / "por", "witness", "--json", "--out", out, *arguments]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
    if done.returncode != 0:
        sys.exit(done.stderr)
    return Run(seconds, int(done.stderr.split()[-1]) << 10, json.loads(done.stdout)["memory"])


def tpch_witness(number, scale):
    with tempfile.TemporaryDirectory() as scratch:
        query = Path(scratch, "q.sql")
        query.write_text(QUERIES[number])
        return witness("--data", tpch(scale), "--query", query, *(f"--key={name}={key}" for name, key in KEYS.items()))


def duckdb_seconds(number):
    database = duckdb.connect(config={"threads": 1})
    for table in KEYS:
        database.read_parquet(str(tpch(1) / table / "*.parquet")).create_view(table)
    start = time.perf_counter()
    database.execute(QUERIES[number]).fetchall()
    return time.perf_counter() - start


def row(what, beside, figure, target, is_met):
    print(f"| {what} | {beside} | {figure} | {target} | {'yes' if is_met else '**no**'} |", flush=True)


def all_queries(details):
    ours, theirs = {}, {}
    for number in QUERIES:
        pairs = [(tpch_witness(number, 1), duckdb_seconds(number)) for _ in range(RUNS)]
        ours[number], theirs[number] = (statistics.median_low(each) for each in zip(*pairs, strict=True))
    total, baseline = sum(run.seconds for run in ours.values()), sum(theirs.values())
    what, figure = f"`por witness`, 22 TPC-H queries at scale 1: {total:.1f} s", f"{total / baseline:.1f}×"
    row(what, f"DuckDB on one thread: {baseline:.1f} s", figure, "at most 2.5×", total <= 2.5 * baseline)
    peak, number = max((run.peak, number) for number, run in ours.items())
    row("Peak memory of any of them", "", f"{peak / GIB:.2f} GiB, in Q{number}", "3 GiB", peak <= 3 * GIB)
    details += ["", "| Query | `por witness`, s | DuckDB, s | Ratio | Peak, MiB |", "|--:|--:|--:|--:|--:|"]
    for number, (seconds, peak, _) in ours.items():
        details.append(
            f"| {number} | {seconds:.2f} | {theirs[number]:.2f} | {seconds / theirs[number]:.1f} | {peak >> 20} |"
        )


def example(_):
    clinic = REPOSITORY / "examples" / "clinic"
    runs = [witness("--data", clinic / "clinic", "--contract", clinic / "contract.toml") for _ in range(9)]
    seconds = statistics.median(run.seconds for run in runs)
    row("`por witness` on the worked example", "", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3)


def exchange(details):
    done = subprocess.run([BUILD / "por-bench", "exchange", tpch(1)], stdout=subprocess.PIPE, text=True, check=True)
    rows, _, rest = done.stdout.partition("\n\n")
    print(rows, flush=True)
    details += ["", rest.rstrip()]


def living(_):
    sys.path.append(str(REPOSITORY / "tests/upgrade"))
    with importlib.import_module("database").Postgres() as server:
        for name, rows in [("small", 100_000), ("large", 10_000_000)]:
            server.run("postgres", f"CREATE DATABASE {name}")
            table = f"CREATE TABLE t AS SELECT id, id % 7919 AS v FROM generate_series(1, {rows}) id"
            server.run(name, f"{table}; ALTER TABLE t ADD PRIMARY KEY (id); ANALYZE t")
        command = [BUILD / "por-bench", "living", tpch(1), server.url("small"), server.url("large")]
        subprocess.run(command, env={**os.environ, "PGPASSWORD": server.password}, check=True)


def scale(_):
    for number in SCALED_QUERIES:
        small, large = (statistics.median_low(tpch_witness(number, size) for _ in range(RUNS)) for size in (1, 10))
        what, beside = f"Q{number} at scale 10: {large.seconds:.1f} s", f"Scale 1: {small.seconds:.2f} s"
        row(what, beside, f"{large.seconds / small.seconds:.1f}×", "at most 12×", large.seconds <= 12 * small.seconds)
        row(
            f"Its peak memory, the guest's {large.guest_peak >> 20} MiB included",
            "",
            f"{large.peak / GIB:.2f} GiB",
            "1 GiB",
            large.peak <= GIB,
        )


def many(_):
    subprocess.run([BUILD / "por-bench", "many"], check=True)


def as_processes(measure):
    def run(_):
        for line in measure(BUILD / "por", DATA):
            row(*line)

    return run


PARTS = {
    "witness": all_queries,
    "scale": scale,
    "sources": as_processes(nightly.sources),
    "csv": as_processes(nightly.witness_from_csv),
    "receives": as_processes(nightly.receives),
    "many": many,
    "largest": as_processes(nightly.largest_witness),
    "example": example,
    "exchange": exchange,
    "living": living,
}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PARTS):
        sys.exit(__doc__)
    BUILD, DATA = Path(sys.argv[1]), Path(sys.argv[2])
    QUERIES = queries()
    # The first run compiles the guests.
    subprocess.run([BUILD / "por", "demo"], stdout=subprocess.DEVNULL, check=True)
    print(f"{os.cpu_count()} cores, DuckDB {duckdb.__version__}\n")
    print("| What | Beside | Measured | Target | Met |\n|---|---|---|---|---|")
    later = []
    for name in sys.argv[3:] or PARTS:
        PARTS[name](later)
    print("\n".join(later))
