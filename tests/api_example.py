#!/usr/bin/env python3
"""Runs the Python in examples/api against a real broker, and lets `por` judge what it did. $POR names the binary."""

import hmac
import importlib
import json
import sys
import unittest
from pathlib import Path

import duckdb
from world import AUDITOR, CLINIC, EXAMPLES, LAB, World, clinic_terms, terms

API = EXAMPLES / "api"


class Exchange(unittest.TestCase):
    def example(self, world, invite, exits=0):
        script, url = API / "exchange.py", world.invitation["url"]
        return world.run("nobody", sys.executable, script, url, invite, "contract.toml", "clinic", ".", exits=exits)

    def test_python_alone_shares_receives_and_passes_both_audits(self):
        for scheme, term in [("rows", 'scheme = "rows"'), ("sha256", "challenges = 100")]:
            with self.subTest(scheme):
                world = World()
                world.write("contract.toml", world.read("contract.toml").replace('scheme = "rows"', term))
                _, exchange, *audits = self.example(world, world.invitation["invite"]).splitlines()
                self.assertEqual(audits, ["audit of the sender: accepted", "audit of the destination: accepted"])
                self.assertEqual(
                    duckdb.read_parquet(str(world.folder / "result/outcomes.parquet")).fetchall(),
                    [(1, "R01", "Normal", "Drug X", 25), (2, "R04", "Low", "Placebo", 38)],
                )
                shown = world.por("regulator", "exchange", "show", exchange.removeprefix("exchange "))
                self.assertEqual((shown["state"], shown["record"]["anomalies"]), ("finalized", []))
                self.assertEqual(
                    [(own["scheme"], own["audits"]) for own in shown["record"]["sides"]], [(scheme, 1)] * 2
                )
                trace = world.text("regulator", "trace", "backward", "lab", "outcomes", "2")
                self.assertIn("patients:P04", trace)

    def test_a_refusal_stops_it(self):
        self.assertEqual(self.example(World(), "wrong", exits=1), "")


class RowAudits(unittest.TestCase):
    def setUp(self):
        self.world = World()
        self.world.join(CLINIC, LAB, AUDITOR)

    def share_patients(self):
        self.exchange = self.world.exchange(CLINIC, clinic_terms(), "clinic", "lab", "--key", "outcomes=b_id")["id"]

    def share_notes(self):
        """Enough for a search of three rounds. The seventh row has three segments."""
        lines = [f"{number},{'long' * 4000 if number == 7 else 'short'} {number}\n" for number in range(1, 301)]
        self.world.write("clinic/notes.csv", "n_id,note\n" + "".join(lines))
        text = terms("notes", CLINIC, LAB, "SELECT note FROM notes", "notes", "n_id")
        self.exchange = self.world.exchange(
            CLINIC, text.replace("challenges = 40", 'scheme = "rows"'), "clinic", "got"
        )["id"]

    def edit(self, name, old, new):
        self.assertIn(old, self.world.read(name))
        self.world.write(name, self.world.read(name).replace(old, new))

    def amend(self, *arguments):
        amendment = self.world.por(CLINIC, *arguments, "--reason", "the patient asked")
        self.world.por(AUDITOR, "amendment", "approve", amendment["id"])

    def audit(self, *options, party=CLINIC, data="clinic", says=("accepted",)):
        """Opens one, has the script answer it, and returns it as `por` shows it to the auditor."""
        audit = self.world.por(AUDITOR, "audit", "open", self.exchange, *options)["id"]
        script, exits = API / "answer_rows.py", int(says[0] != "accepted")
        self.assertEqual(self.world.run(party, sys.executable, script, audit, data, exits=exits).splitlines(), [*says])
        shown = self.world.por(AUDITOR, "audit", "show", audit)
        self.assertEqual((shown["scheme"], shown["state"]), ("rows", says[0]))
        return shown

    def test_both_sides_pass_and_still_do_with_a_new_key(self):
        self.share_patients()
        self.audit()
        self.audit("--side", "destination", party=LAB, data="lab")
        self.world.por(CLINIC, "key", "rotate")
        self.audit()

    def test_an_erased_row_is_left_out_and_a_corrected_one_has_its_new_values(self):
        self.share_patients()
        self.amend("erase", "patients", "P01")
        self.audit()
        self.edit("clinic/patients.csv", "P01,Alice,25\n", "")
        self.audit()
        self.edit("clinic/patients.csv", "Eve,38", "Eve,39")
        self.amend("correct", "patients", "P04", "--from", "clinic")
        self.audit()

    def test_a_sample_passes(self):
        self.share_notes()
        shown = self.audit("--sample", "20")
        self.assertEqual((shown["sampled"], shown["sample"]), (True, 20))

    def test_a_rejection_names_the_changed_row_and_the_missing_one(self):
        self.share_notes()
        self.audit()
        self.edit("clinic/notes.csv", "long 7\n", "long 8\n")
        self.edit("clinic/notes.csv", "\n250,short 250\n", "\n")
        shown = self.audit(says=["rejected", "changed notes:7", "missing notes:250"])
        self.assertEqual(shown["damage"], {"changed": 1, "missing": 1, "unsearched": 0, "rounds": 3})


class Vectors(unittest.TestCase):
    def test_the_script_gives_the_vectors(self):
        self.assertEqual(json.loads((Path(__file__).parent / "vectors/row-audits-1.json").read_text()), vectors())


def vectors():
    """What tests/vectors/row-audits-1.json holds. The tags are the broker's half, which the script has no need of."""
    sys.path.insert(0, str(API))
    script = importlib.import_module("answer_rows")
    exchange, nonce, row_key, secret = (bytes(range(start, start + 32)) for start in range(0, 128, 32))
    macs = (hmac.digest(secret, b"row coefficient\0" + place.to_bytes(4), "sha256") for place in range(1024))
    coefficients = [int.from_bytes(mac[:8]) for mac in macs]

    def row(number, age, name):
        cells = script.cell("int", str(number + 1)) + script.cell("int", age) + script.cell("text", name)
        sealed = script.seal(row_key, exchange, "destination", number, cells)
        tags = (sum(a * m for a, m in zip(coefficients, own, strict=False)) for own in script.segments(sealed))
        tags = [str(tag % script.MODULUS) for tag in tags]
        return {"number": number, "cells": cells.hex(), "sealed": sealed.hex(), "tags": tags}

    rows = [row(0, "25", "Alice"), row(5, None, "Bartholomew " * 600), row(70_000, "38", "Ève")]
    return {
        "exchange": exchange.hex(),
        "side": "destination",
        "row_key": row_key.hex(),
        "nonce": nonce.hex(),
        "secret": secret.hex(),
        "rows": rows,
        "sums": script.sums(nonce, [(own["number"], bytes.fromhex(own["sealed"])) for own in rows]).hex(),
    }


if __name__ == "__main__":
    unittest.main(verbosity=2)
