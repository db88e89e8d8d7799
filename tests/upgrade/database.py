"""A PostgreSQL server of our own, in a scratch folder."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from checks import expect

NOBODY = 65534


class Postgres(ExitStack):
    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def start(self):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        self.programs = (found or sys.exit("PostgreSQL is not installed"))[-1].parent
        home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="por-upgrade-")))
        options = {"cwd": home, "stdout": self.enter_context((home / "log").open("w")), "stderr": subprocess.STDOUT}
        # PostgreSQL refuses to run as root.
        if os.geteuid() == 0:
            os.chown(home, NOBODY, NOBODY)
            options |= {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        self.password = os.urandom(16).hex()
        (home / "password").write_text(self.password)
        setup = ["--no-sync", "--no-locale", "-E", "UTF8", "-U", "por", "-A", "password", "--pwfile", "password"]
        if subprocess.run([self.programs / "initdb", "-D", "data", *setup], check=False, **options).returncode:
            sys.exit(f"initdb failed: {(home / 'log').read_text()}")

        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        settings = ["-F", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        server = self.enter_context(subprocess.Popen([self.programs / "postgres", "-D", "data", *settings], **options))
        self.callback(server.send_signal, signal.SIGQUIT)
        # By its log, so that nothing is sent to another server that took the port meanwhile.
        deadline = time.monotonic() + 60
        while "ready to accept connections" not in (log := (home / "log").read_text()):
            if server.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"PostgreSQL did not start: {log}")
            time.sleep(0.1)

    def url(self, database):
        """Without the password, which goes in $PGPASSWORD."""
        return f"postgres://por@127.0.0.1:{self.port}/{database}"

    def run(self, database, statements):
        environment = {"PGPASSWORD": self.password, "PGCLIENTENCODING": "UTF8"}
        command = [self.programs / "psql", "-XqAt", self.url(database), "-c", statements]
        done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=False)
        expect(done.returncode == 0, f"psql failed: {done.stderr}")
        return done.stdout.strip()

    def create_afresh(self, database):
        self.run("postgres", f"DROP DATABASE IF EXISTS {database} WITH (FORCE)")
        self.run("postgres", f"CREATE DATABASE {database}")
