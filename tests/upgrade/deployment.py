"""A broker and its parties in a scratch folder, each of which may run either version of `por`."""

import json
import os
import re
import select
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from checks import expect, expect_equal

SENDER, DESTINATION, AUDITOR = "clinic", "lab", "regulator"
PARTIES = [SENDER, DESTINATION, AUDITOR]
# A command may have to compile an engine first.
TIMEOUT = 900


@dataclass(frozen=True)
class Versions:
    released: Path
    new: Path
    released_guests: Path


@dataclass(frozen=True)
class Outcome:
    command: str
    code: int
    output: str
    errors: str

    def __str__(self):
        return f"{self.command} exited with {self.code}: {self.errors.strip() or self.output.strip()[:500]}"

    def json(self, exits=0):
        expect(self.code == exits, f"expected exit code {exits}, but {self}")
        return json.loads(self.output)

    def expect_refusal(self, pattern):
        says_so = re.search(pattern, self.errors, re.IGNORECASE)
        expect(self.code == 1 and says_so, f"expected a refusal with `{pattern}`, but {self}")


class Deployment:
    def __init__(self, folder, postgres):
        self.folder, self.postgres = folder, postgres
        self.programs, self.broker = {}, None

    def use(self, program, *parties):
        """From now on these parties, or all, run that `por`."""
        self.programs |= dict.fromkeys(parties or [*PARTIES, "outsider"], program)

    @contextmanager
    def trying(self, program, party):
        """The party runs that `por` on a copy of its home, since no home need go back to an older version."""
        home, kept, before = self.folder / "homes" / party, self.folder / "kept-home", self.programs[party]
        shutil.copytree(home, kept)
        self.use(program, party)
        try:
            yield
        finally:
            self.use(before, party)
            shutil.rmtree(home)
            kept.rename(home)

    def environment(self, party):
        """Without the caller's own webhook, proxy or database, so that nothing leaves this machine."""
        dropped = re.compile("^POR_(?!CACHE$)|^PG|_PROXY$", re.IGNORECASE)
        return {name: value for name, value in os.environ.items() if not dropped.search(name)} | {
            "POR_HOME": str(self.folder / "homes" / party),
            "PGPASSWORD": self.postgres.password,
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_COLOR": "1",
        }

    def attempt(self, party, *arguments, **variables):
        done = subprocess.run(
            [self.programs[party], *arguments, "--json"],
            cwd=self.folder,
            env=self.environment(party) | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=TIMEOUT,
            check=False,
        )
        shown = re.sub(r"\b([0-9a-f]{12})[0-9a-f]{52}\b", r"\1", shlex.join(arguments))
        return Outcome(f"{party}'s `por {shown}`", done.returncode, done.stdout, done.stderr)

    def por(self, party, *arguments, exits=0):
        return self.attempt(party, *arguments).json(exits)

    def serve(self, program):
        """Takes the place of any broker that is running, at the same address."""
        self.stop()
        regulator = self.por(AUDITOR, "key")["key"]
        command = [program, "serve", "--dir", "broker", f"--regulator={regulator}", "--json"]
        with (self.folder / "broker.log").open("w") as log:
            self.broker = subprocess.Popen(
                command, cwd=self.folder, env=self.environment("operator"), stdout=subprocess.PIPE, stderr=log
            )
        answered, _, _ = select.select([self.broker.stdout], [], [], TIMEOUT)
        line = self.broker.stdout.readline() if answered else b""
        expect(b'"invite"' in line, f"the broker did not start: {self.read('broker.log') or line.decode()}")
        self.invitation = json.loads(line)

    def stop(self):
        if self.broker:
            self.broker.kill()
            self.broker.wait()
            self.broker.stdout.close()
            self.broker = None

    def join(self):
        url, invite = self.invitation["url"], self.invitation["invite"]
        for party in PARTIES:
            self.por(party, "join", url, "--name", party, f"--invite={invite}", "--unattested")

    def read(self, name):
        return (self.folder / name).read_text(encoding="utf-8")

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, encoding="utf-8")

    def propose(self, terms):
        self.write("terms.toml", terms)
        return self.por(SENDER, "contract", "propose", "terms.toml")["id"]

    def agree(self, terms, signers=(DESTINATION,)):
        contract = self.propose(terms)
        for party in signers:
            self.por(party, "contract", "sign", contract)
        return contract

    def open_audit(self, exchange, party):
        side = "sender" if party == SENDER else "destination"
        return self.por(AUDITOR, "audit", "open", exchange, "--side", side)["id"]

    def answer(self, audit, party, source=None, verdict="accepted"):
        options = ["--from", source] if source else []
        answered = self.por(party, "audit", "answer", audit, *options, exits=int(verdict != "accepted"))
        expect_equal(answered["state"], verdict, "the audit")

    def audit(self, exchange, party, source=None, verdict="accepted"):
        self.answer(self.open_audit(exchange, party), party, source, verdict)

    def audit_both(self, exchange):
        for party in [SENDER, DESTINATION]:
            self.audit(exchange, party)
