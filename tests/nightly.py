"""The part of benchmark.py that measures what parties do every night, as whole processes at a real broker."""

import importlib
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import duckdb

PARTIES = "sender = 'a'\ndestination = 'b'\nauditors = ['auditor']\nretain = '1 year'\naudit.scheme = 'rows'\n"
VISITS = """SELECT id, hash(id) % 500000 AS person, DATE '2020-01-01' + (hash(id, 1) % 2000)::int AS day,
    (hash(id, 2) % 100000 / 100)::decimal(9, 2) AS cost, 'C' || hash(id, 3) % 900 AS code,
    'ward ' || hash(id, 4) % 40 AS ward, md5(id::text)[:24] AS note FROM range({}, {}, {}) visits (id)"""
MIB = 1 << 20


class Run(NamedTuple):
    seconds: float
    peak: int
    output: dict


class World(ExitStack):
    """A broker that three parties have joined."""

    def __init__(self, por, *options):
        super().__init__()
        self.por, self.folder = por, Path(self.enter_context(tempfile.TemporaryDirectory()))
        command = [por, "serve", "--dir", self.folder / "broker", "--json", *options]
        self.broker = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
        self.callback(self.broker.kill)
        served = json.loads(self.broker.stdout.readline())
        for party in ("a", "b", "auditor"):
            self.run(party, "join", served["url"], "--name", party, "--invite", served["invite"], "--unattested")

    def run(self, party, *arguments, refusal=None):
        return timed(self.por, *arguments, home=self.folder / party, refusal=refusal)

    def agree(self, name, terms):
        (self.folder / "terms.toml").write_text(f"name = '{name}'\n{PARTIES}{terms}")
        contract = self.run("a", "contract", "propose", self.folder / "terms.toml").output["id"]
        return self.run("b", "contract", "sign", contract).output["id"]

    def broker_peak(self):
        return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.broker.pid}/status").read_text())[1]) << 10


def timed(por, *arguments, home="", refusal=None):
    """None if it fails with `refusal`."""
    command, start = ["/usr/bin/time", "-f", "%M", por, *arguments, "--json"], time.perf_counter()
    done = subprocess.run(
        command, env={**os.environ, "POR_HOME": str(home)}, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        return None if refusal and refusal in done.stderr else sys.exit(done.stderr)
    return Run(time.perf_counter() - start, int(done.stderr.split()[-1]) << 10, json.loads(done.stdout))


def generated(file, select):
    """The file's folder."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_name(f".{file.name}")
        duckdb.execute(f"COPY ({select}) TO $file (FORMAT {file.suffix[1:]})", {"file": str(unfinished)})
        unfinished.rename(file)
    return file.parent


def ratio(what, own, beside, theirs, most):
    return what, beside, f"{own / theirs:.2f}×", f"at most {most}×", own <= most * theirs


def sources(por, data):
    """The same 2,000 rows, spread evenly over each source, so that no row group can be skipped."""
    flagged = f"SELECT * EXCLUDE (note, ward), id % 10000 = 0 AS flagged FROM ({VISITS})"
    with World(por) as world:
        terms = "queries.q = 'SELECT person, day, cost, code FROM visits WHERE flagged'\nwitness.visits.key = ['id']"
        contract = world.agree("flagged", terms)
        for form, name in (("parquet", "Parquet"), ("csv", "CSV")):
            shares, audits = [], []
            for step in (1, 10):
                source = generated(data / f"visits-{form}-{step}/visits.{form}", flagged.format(0, 20_000_000, step))
                shares.append(world.run("a", "share", contract, "--from", source))
                audit = world.run("auditor", "audit", "open", shares[-1].output["id"]).output["id"]
                audits.append(world.run("a", "audit", "answer", audit, "--from", source))
            for verb, (whole, tenth) in (("share", shares), ("audit", audits)):
                what = (
                    f"Memory to {verb} 2,000 of 20 million rows, {name}: {whole.peak // MIB} MiB, {whole.seconds:.1f} s"
                )
                yield ratio(what, whole.peak, f"A tenth of the source: {tenth.peak // MIB} MiB", tenth.peak, 1.5)


def witness_from_csv(por, data):
    source = generated(data / "visits-200/visits.csv", VISITS.format(0, 2_850_000, 1))
    query, pairs = "SELECT code, sum(cost) AS total FROM visits GROUP BY code", []
    with tempfile.TemporaryDirectory() as out:
        Path(out, "q.sql").write_text(query)
        for _ in range(3):
            own = timed(por, "witness", "--data", source, "--query", f"{out}/q.sql", "--key", "visits=id", "--out", out)
            database, start = duckdb.connect(config={"threads": 1}), time.perf_counter()
            database.execute(
                query.replace("visits", "read_csv($file)"), {"file": str(source / "visits.csv")}
            ).fetchall()
            pairs.append((own.seconds, time.perf_counter() - start))
    own, theirs = map(statistics.median, zip(*pairs, strict=True))
    what = f"`por witness` from {(source / 'visits.csv').stat().st_size / 1e6:.0f} MB of CSV: {own:.2f} s"
    yield ratio(what, own, f"DuckDB on one thread: {theirs:.2f} s", theirs, 3)


def receives(por, data):
    """Each month has 20,000 new rows, and the result has no key, so that rows are told apart by their values."""
    sys.path.append(str(Path(__file__).parent / "upgrade"))
    with importlib.import_module("database").Postgres() as server:
        os.environ["PGPASSWORD"] = server.password
        for name in ("CSV", "a Parquet folder", "PostgreSQL"):
            years = [year_of_receives(por, data, server, name) for _ in range(3)]
            first, last = (statistics.median(year[month] for year in years) for month in (0, 11))
            what = f"The twelfth monthly receive into {name}: {last * 1000:.0f} ms"
            yield ratio(what, last, f"The first: {first * 1000:.0f} ms", first, 1.5)


def year_of_receives(por, data, server, name):
    server.create_afresh("received")
    with World(por) as world:
        terms = "queries.q = 'SELECT person, day, cost, code, note FROM visits'\nwitness.visits.key = ['id']"
        contract, seconds = world.agree("monthly", terms), []
        places = {"CSV": world.folder / "q.csv", "PostgreSQL": server.url("received")}
        for month in range(12):
            rows = VISITS.format(20_000 * month, 20_000 * (month + 1), 1)
            source = generated(data / f"month-{month}/visits.parquet", rows)
            exchange = world.run("a", "share", contract, "--from", source).output["id"]
            seconds.append(
                world.run("b", "receive", exchange, "--into", places.get(name, world.folder / "store")).seconds
            )
        return seconds


def largest_witness(por, data):
    """Rows of 256 bytes, of which a query counts all. The size rises by a twentieth of the memory until one is refused."""
    memory, row_bytes, taken, peak = 4096 * MIB, 256, 0, 0
    columns = ", ".join(f"(hash(id, {at}) % 8)::bigint AS v{at}" for at in range(row_bytes // 8 - 1))
    terms = "queries.q = 'SELECT count(*) AS n FROM wide'\nwitness.wide.key = ['id']"
    for percent in range(35, 100, 5):
        select = f"SELECT id, {columns} FROM range({memory * percent // 100 // row_bytes}) wide (id)"
        source = generated(data / f"wide-{percent}/wide.parquet", select)
        with World(por, "--memory", "4 GiB") as world:
            if not world.run(
                "a", "share", world.agree("wide", terms), "--from", source, "--as-is", refusal="holds at most"
            ):
                break
            taken, peak = percent, world.broker_peak()
    what = f"The largest witness that a broker takes; its peak is then {peak / memory:.0%}"
    yield what, "Its memory, 4 GiB", f"{taken}%", "at least 50%", taken >= 50 and peak <= memory
