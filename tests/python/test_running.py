"""Errors, warnings, secrets and interrupts."""

import os
import pickle
import signal
import socket
import stat
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import por
import pyarrow as pa
from stage import Broker, Case, clinic_tables

# Reading the query's file waits for a writer, so `por` runs until it is stopped.
STUCK = """
import signal, sys, por, pyarrow
# A shell has its background jobs ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = sys.argv[1]
por.Party(folder).witness({"t": pyarrow.table({"id": [1]})}, folder, queries=folder + "/stuck.sql")
"""


def processes_naming(text):
    found = {}
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if text.encode() in (line := file.read_bytes()):
                found[int(file.parent.name)] = line
        except OSError:
            continue
    return found


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value


class Errors(Case):
    def test_each_exit_code_has_its_class(self):
        self.broker = Broker(self.folder)
        self.addCleanup(self.broker.stop)
        with self.assertRaises(por.Refused) as caught:
            self.clinic.contract("0" * 8)
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((type(copy), copy.kind, str(copy)), (por.Refused, "not-found", str(caught.exception)))
        with self.assertRaisesRegex(por.UsageError, "sideways"):
            self.clinic.trace("sideways", "clinic", "patients", 1)
        with self.assertRaisesRegex(por.UsageError, "nowhere"), self.clinic.console(listen="nowhere"):
            pass
        self.broker.stop()
        with self.assertRaises(por.Unavailable):
            self.clinic.status()

    def test_a_failure_among_many_names_its_cause(self):
        audit = self.audit(self.exchange())
        with self.assertRaisesRegex(por.Refused, f"(?s)1 of 1 failed\n{audit}: .*results") as caught:
            self.clinic.answer_all({"patients": clinic_tables()["patients"]})
        self.assertEqual(caught.exception.output["audits"], [])

    def test_notes_and_warnings_arrive(self):
        (self.folder / "t.csv").write_bytes("id,name\n1,Zoë\n".encode("cp1252"))
        query = self.write("q.sql", "SELECT name FROM t")
        with self.assertWarnsRegex(por.PorNote, "^`.*t.csv` is not UTF-8"):
            self.clinic.witness(self.folder / "t.csv", self.folder / "out", queries=query, key_columns={"t": "id"})

    def test_text_is_never_an_option(self):
        data = {"help": pa.table({"id": ["--help", "-x; $(false)"]})}
        self.clinic.share(self.contract("SELECT id FROM help", [("help", "id")]), data)
        for key in ["--help", "-x; $(false)"]:
            self.assertEqual(len(self.clinic.holds("help", key).holds), 1)
        amendment = self.clinic.erase("help", "--help", reason="--dry-run")
        self.assertEqual((amendment.reason, [own.key for own in amendment.ids]), ("--dry-run", [["--help"]]))
        for key in ["a\0b", None, amendment]:
            with self.assertRaises(por.UsageError):
                self.clinic.holds("help", key)


class Secrets(Case):
    def started(self, call):
        """The command line and the environment that `por` is given."""
        with mock.patch.object(subprocess, "Popen", wraps=subprocess.Popen) as popen:
            call()
        return " ".join(map(str, popen.call_args.args[0])), popen.call_args.kwargs["env"]

    def closed_port(self):
        held = self.enterContext(socket.socket())
        held.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{held.getsockname()[1]}"

    def test_a_passphrase(self):
        party = self.clinic
        line, _ = self.started(lambda: party.set_passphrase("swordfish"))
        self.assertNotIn("swordfish", line + repr(party) + str(os.environ))
        with self.assertRaisesRegex(por.UsageError, "a passphrase is needed"):
            por.Party(party.home).key()
        self.assertEqual(party.set_passphrase(None), por.Party(party.home).key())

    def test_a_parameter_and_a_webhook(self):
        contract = self.contract(
            "SELECT hmac(name, $pepper, 'sha256') AS pseudonym FROM patients",
            [("patients", "p_id")],
            more='parameters.pepper = "text"\nsecrets = ["pepper"]',
        )
        for call in [
            lambda: self.clinic.share(contract, clinic_tables(), parameters={"pepper": "swordfish" * 4}),
            lambda: self.clinic.agent_once(webhook=f"http://{self.closed_port()}/swordfish"),
        ]:
            self.assertNotIn("swordfish", self.started(call)[0])

    def test_the_passwords_of_databases(self):
        party, server = self.clinic, self.closed_port()

        def check(*places):
            return self.started(lambda: self.assertRaises(por.Error, party.check, places))

        for url in [f"postgres://me:sword%40fish@{server}/db", f"postgres://me@{server}/db?password=sword%40fish"]:
            line, environment = check(url)
            self.assertIn(f"--from=postgres://me@{server}/db ", line)
            self.assertEqual(environment["PGPASSWORD"], "sword@fish")
        with self.assertWarnsRegex(por.PorWarning, "differ in their passwords"):
            _, environment = check(f"postgres://me:one@{server}/db", f"postgres://me@{self.closed_port()}/db")
        self.assertNotIn("PGPASSWORD", environment)
        line, environment = check(f"adbc:{self.folder}/absent.so?path=a.db&password=sword%40fish")
        self.assertEqual(environment[line.partition("?path=a.db&password=env:")[2].split()[0]], "sword@fish")


class Interrupts(Case):
    def stuck(self):
        """A Python that waits for `por`, and the id of that."""
        os.mkfifo(self.folder / "stuck.sql")
        environment = os.environ | {"TMPDIR": str(self.temporary)}
        python = subprocess.Popen(
            [sys.executable, "-I", "-c", STUCK, self.folder],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.enterContext(python)
        self.addCleanup(python.kill)
        (child,) = wait_for(lambda: processes_naming(f"--data={self.temporary}"))
        self.enterContext(open(self.folder / "stuck.sql", "w"))
        (private,) = self.temporary.iterdir()
        self.assertEqual(stat.S_IMODE(private.stat().st_mode), 0o700)
        self.assertEqual([own.name for own in private.rglob("*.parquet")], ["t.parquet"])
        return python, child

    def test_ctrl_c_while_por_runs(self):
        python, _ = self.stuck()
        python.send_signal(signal.SIGINT)
        self.assertIn("KeyboardInterrupt", python.communicate(timeout=30)[1])
        self.assertEqual(processes_naming(str(self.temporary)), {})

    def test_a_killed_python(self):
        python, _ = self.stuck()
        python.kill()
        wait_for(lambda: not processes_naming(str(self.temporary)))
        self.assertEqual(list(self.temporary.iterdir()), [])

    def test_a_killed_por(self):
        python, child = self.stuck()
        os.kill(child, signal.SIGKILL)
        self.assertIn("Error: `por` was killed by signal 9", python.communicate(timeout=30)[1])

    def test_ctrl_c_while_a_stream_is_written(self):
        self.addCleanup(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
        batch = pa.record_batch({"id": [1]})

        def endless():
            while True:
                time.sleep(0.01)
                yield batch

        party = self.clinic
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
        with self.assertRaises(KeyboardInterrupt):
            party.check({"t": pa.RecordBatchReader.from_batches(batch.schema, endless())})
