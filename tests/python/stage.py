"""A broker from the installed wheel, and parties that have joined it."""

import atexit
import functools
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
import warnings
from pathlib import Path
from unittest import mock

import por
import pyarrow as pa

REPO = Path(__file__).resolve().parents[2]
PROGRAM = Path(sys.executable).with_name("por")
OUTCOMES = "SELECT r.r_id, r.outcome, p.age FROM results r JOIN patients p ON r.p_id = p.p_id WHERE p.age < 48"
NUMBERS = itertools.count()

# Nothing may leave this machine, or depend on the caller's own party.
for name in list(os.environ):
    if re.search(r"^POR_(?!CACHE$)|_PROXY$|^PG", name.upper()):
        del os.environ[name]


def clinic_tables():
    return {
        "patients": pa.table({"p_id": [1, 2, 3], "name": ["Alice", "Bob", "Carol"], "age": [25, 45, 50]}),
        "results": pa.table({"r_id": ["R1", "R2", "R3"], "p_id": [1, 2, 3], "outcome": ["Normal", None, "High"]}),
    }


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self.regulator = por.Party(folder / "regulator")
        self.start()
        self.join(self.regulator)

    def start(self, *options):
        command = [PROGRAM, "serve", "--json", f"--dir={self.folder / 'broker'}", "--calls-per-second=10000"]
        command += [f"--regulator={self.regulator.key().key}", *options]
        with tempfile.TemporaryFile() as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)
            self.invitation = json.loads(self.process.stdout.readline() or "{}")
            if "url" not in self.invitation:
                self.stop()
                log.seek(0)
                raise RuntimeError(f"the broker did not start: {log.read().decode()}")

    def stop(self):
        with self.process:
            self.process.kill()

    def join(self, party):
        party.join(self.invitation["url"], party.home.name, invite=self.invitation["invite"], unattested=True)
        return party


@functools.cache
def shared_broker():
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    broker = Broker(Path(folder.name))
    atexit.register(broker.stop)
    return broker


class Case(unittest.TestCase):
    """A warning that a test does not expect fails it, and so does anything left in the temporary folder."""

    def setUp(self):
        self.broker = shared_broker()
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.temporary = self.folder / "temporary"
        self.temporary.mkdir()
        self.enterContext(mock.patch.object(tempfile, "tempdir", str(self.temporary)))
        self.enterContext(warnings.catch_warnings())
        warnings.simplefilter("error", por.PorWarning)

    def tearDown(self):
        self.assertEqual(list(self.temporary.iterdir()), [])

    def party(self, role):
        return self.broker.join(por.Party(self.folder / f"{role}-{next(NUMBERS)}"))

    @functools.cached_property
    def clinic(self):
        return self.party("clinic")

    @functools.cached_property
    def lab(self):
        return self.party("lab")

    @functools.cached_property
    def auditor(self):
        return self.party("auditor")

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def terms(self, sql=OUTCOMES, keys=(("patients", "p_id"), ("results", "r_id")), more="", scheme="rows"):
        witness = "\n".join(f'witness."{relation}".key = ["{key}"]' for relation, key in keys)
        text = f"""
            name = "study-{next(NUMBERS)}"
            sender = "{self.clinic.home.name}"
            destination = "{self.lab.home.name}"
            auditors = ["{self.auditor.home.name}"]
            retain = "6 years"
            queries.outcomes = '''{sql}'''
            audit.scheme = "{scheme}"
            {witness}
            {more}
        """
        return self.write("contract.toml", text)

    def contract(self, *arguments, **options):
        return self.lab.sign_contract(self.clinic.propose_contract(self.terms(*arguments, **options)).id).id

    def exchange(self, **options):
        return self.clinic.share(self.contract(**options), clinic_tables()).id

    def audit(self, exchange, side="sender"):
        return self.auditor.open_audit(exchange, side=side).id
