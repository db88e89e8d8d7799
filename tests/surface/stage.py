"""Runs the steps of the scenario, and notes how each exits and what it prints."""

import json
import shlex
import shutil
import ssl
import subprocess
import urllib.request
from pathlib import Path
from typing import Any

from world import World, program

from .outputs import Json, shape

INPUTS = Path(__file__).with_name("inputs")


class Stage(World):
    def __init__(self, guests: Path) -> None:
        self.steps: dict[str, Json] = {}
        self.ids: dict[str, str] = {}
        super().__init__()
        shutil.copytree(INPUTS, self.folder, dirs_exist_ok=True)
        shutil.copy(guests / "consent.wasm", self.folder)

    def start_broker(self) -> None:
        self.ids["regulator"] = self.step("regulator", "key")["key"]
        command = "serve --dir broker --regulator {regulator} --attribute clinic.state=CA --operations 127.0.0.1:0"
        self.broker, invitation = self.start("operator", command)
        self.ids |= {"url": invitation["url"], "invite": invitation["invite"]}

    def step(self, party: str, command: str, when: str = "", binary: str = "por") -> Any:
        """`{name}` in the command is one of the ids. `when` tells apart two steps that read the same."""
        path = Path(program("por")).with_name(binary)
        arguments = [path, *self.words(command), *(["--json"] if binary == "por" else [])]
        done = subprocess.run(
            arguments,
            cwd=self.folder,
            env=self.environment(party),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=600,
            check=False,
        )
        value = json.loads(done.stdout or "null")
        self.note(f"{party}: {binary} {command}".strip() + (f" # {when}" if when else ""), done.returncode, value)
        return value

    def make(self, name: str, party: str, command: str, when: str = "") -> None:
        """A step whose `id` later steps need."""
        value = self.step(party, command, when)
        assert "id" in value, f"`por {command}` printed no `id`: {value}"
        self.ids[name] = value["id"]

    def start(self, party: str, command: str) -> tuple[subprocess.Popen[bytes], Any]:
        """For what runs until it is stopped. Only its first line counts."""
        process, value = self.serve(party, *self.words(command))
        self.note(f"{party}: por {command}", None, value)
        return process, value

    def words(self, command: str) -> list[str]:
        return [word.format_map(self.ids) for word in shlex.split(command)]

    def note(self, name: str, code: int | None, value: Any) -> None:
        assert name not in self.steps, f"two steps read `{name}`: give one a `when`"
        self.steps[name] = {"exit": code, "json": shape(value)}

    def openapi(self) -> Json:
        # The broker signs its own certificate, and is this test's own child on loopback.
        tls = ssl.create_default_context()
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
        with opener.open(f"{self.ids['url']}/v1/openapi.json", timeout=60) as response:
            return json.load(response)
