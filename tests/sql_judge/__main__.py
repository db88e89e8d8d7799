"""Compares the engine with a real PostgreSQL on seeded random queries, and fails on any answer that differs.

    python tests/sql_judge [--seed N] [--queries N] [--show refused|'both refuse'|unjudged]

$POR names the binary, beside which `por-ask` must be. Each seed has a table of its own and 500 queries, the first of
which try the table of signatures in turn. Every fourth seed reads from PostgreSQL itself, and the others from Parquet.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "upgrade"))

import data
import judge
from cases import CASES
from database import Postgres
from maker import Maker

POR = Path(os.environ["POR"])
QUERIES_FOR_A_SEED = 500
SIGNATURES_FOR_A_SEED = 100
# A refusal is never a wrong answer, but an engine that refuses much is of no use.
MOST_REFUSED = 0.02


def run(server, *command, text=""):
    environment = {**os.environ, "PGPASSWORD": server.password}
    done = subprocess.run(command, input=text, env=environment, capture_output=True, encoding="utf-8", check=False)
    return done.stdout if done.returncode == 0 else sys.exit(f"{command[0]} failed: {done.stderr[-2000:]}")


def compare(server, seed, queries_of):
    """For each query its verdict, its text and both answers."""
    dice, database = random.Random(seed), f"seed_{seed}"
    server.run("postgres", f"CREATE DATABASE {database} TEMPLATE template0 LC_CTYPE 'C.UTF-8' LC_COLLATE 'C'")
    server.run(database, f"{judge.ASK}; {data.table(dice)}")
    queries, source = queries_of(dice), server.url(database)
    with tempfile.TemporaryDirectory() as scratch:
        if seed % 4 != 3:
            (whole := Path(scratch) / "q.sql").write_text("SELECT * FROM t")
            run(server, POR, "witness", "--data", source, "--key", "t=id", "--query", whole, "--out", scratch)
            source = Path(scratch) / "witness"
        lines = run(
            server, POR.with_name("por-ask"), POR, source, "t", text="".join(json.dumps(own) + "\n" for own in queries)
        )
    got = [own if isinstance(own, str) else list(map(tuple, own)) for own in map(json.loads, lines.split("\n")[:-1])]
    wanted = [own for at in range(0, len(queries), 50) for own in judge.ask(server, database, queries[at : at + 50])]
    server.run("postgres", f"DROP DATABASE {database}")
    return [(judge.verdict(*own), *own) for own in zip(queries, got, wanted, strict=True)]


def generated(listing, seed):
    def queries(dice):
        maker, first = Maker(dice, listing), seed * SIGNATURES_FOR_A_SEED
        turns = (maker.signatures[at % len(maker.signatures)] for at in range(first, first + SIGNATURES_FOR_A_SEED))
        return [
            *map(maker.of_signature, turns),
            *(maker.query() for _ in range(QUERIES_FOR_A_SEED - SIGNATURES_FOR_A_SEED)),
        ]

    return queries


def report(label, own):
    verdict, query, got, wanted = own
    if not isinstance(got, str) and not isinstance(wanted, str):
        got, wanted = list(Counter(got) - Counter(wanted))[:3], list(Counter(wanted) - Counter(got))[:3]
    print(f"{verdict} ({label}): {query}\n  por: {str(got)[:300]}\n  PostgreSQL: {str(wanted)[:300]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--queries", type=int, default=3000)
    parser.add_argument("--show", action="append", default=["WRONG"])
    options, counts = parser.parse_args(), Counter()
    seeds = range(options.seed, options.seed + options.queries // QUERIES_FOR_A_SEED)
    with Postgres() as server, ThreadPoolExecutor(os.cpu_count()) as pool:
        listing = json.loads(run(server, POR, "functions", "--json"))
        failed = [own for own in compare(server, 0, lambda _: list(CASES)) if own[0] != CASES[own[1]]]
        for own in failed:
            report("a case", own)
        for seed, outcomes in zip(
            seeds, pool.map(lambda own: compare(server, own, generated(listing, own)), seeds), strict=True
        ):
            counts.update(own[0] for own in outcomes)
            for own in (own for own in outcomes if own[0] in options.show):
                report(f"seed {seed}", own)
    print(
        f"{len(CASES) - len(failed)} of {len(CASES)} cases; {counts.total()} random queries: {dict(counts.most_common())}"
    )
    return bool(failed or counts["WRONG"] or counts["refused"] > MOST_REFUSED * counts.total())


if __name__ == "__main__":
    sys.exit(main())
