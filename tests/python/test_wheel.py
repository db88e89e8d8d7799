"""What the wheel holds, and that the package keeps up with the program."""

import importlib.metadata
import inspect
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import por
from stage import PROGRAM, REPO

FOR_OPERATORS = {"completions", "demo", "ledger sweep", "serve"}
TYPED_USE = """
import por
def use(frame: por.ArrowStream) -> None:
    clinic = por.Party("home")
    exchange = clinic.share("study", {"patients": frame}, parameters={"below": 40})
    accepted: bool = clinic.answer("9c07", [{"patients": frame}, "archive"]).accepted
    clinic.fetch(exchange.identifier)
"""


def commands(*words):
    text = subprocess.check_output([PROGRAM, *words, "-h"], text=True)
    if words and not re.search("^Usage: .*<COMMAND>", text, re.MULTILINE):
        yield " ".join(words)
    for word in re.findall(r"^  (\S+)", text.partition("\nCommands:\n")[2].partition("\n\n")[0], re.MULTILINE):
        if word != "help":
            yield from commands(*words, word)


class Wheel(unittest.TestCase):
    def test_every_command_has_a_method(self):
        methods = [own for name, own in inspect.getmembers(por.Party, inspect.isfunction) if not name.startswith("_")]
        call = re.compile(r'self\._(?:run|json|stream)\([^"]*"([a-z -]+)"')
        covered = {command for own in methods for command in call.findall(inspect.getsource(own))}
        self.assertEqual(covered, set(commands()) - FOR_OPERATORS)

    def test_it_is_installed_with_the_native_program(self):
        self.assertFalse(Path(por.__file__).is_relative_to(REPO))
        with PROGRAM.open("rb") as program:
            self.assertEqual(program.read(4), b"\x7fELF")
        version = importlib.metadata.version("proof-of-retention")
        self.assertEqual(subprocess.check_output([PROGRAM, "--version"], text=True, env={}), f"por {version}\n")

    def test_its_tag_and_its_licences(self):
        wheel = importlib.metadata.distribution("proof-of-retention")
        symbols = subprocess.check_output(["objdump", "--private-headers", PROGRAM], text=True)
        glibc = max(map(int, re.findall(r"GLIBC_2\.(\d+)", symbols)))
        self.assertIn(f"Tag: py3-none-manylinux_2_{glibc}_{os.uname().machine}\n", wheel.read_text("WHEEL"))
        for name in ["LICENSE", "NOTICE"]:
            self.assertEqual(wheel.read_text(f"licenses/{name}"), (REPO / name).read_text())
        self.assertEqual(wheel.read_text("licenses/THIRD-PARTY-NOTICES"), "notices for a test\n")

    def test_a_type_checker_sees_its_types(self):
        with tempfile.TemporaryDirectory() as folder:
            command = [os.environ["MYPY"], "--strict", f"--python-executable={sys.executable}", "-c", TYPED_USE]
            said = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout
        self.assertEqual(re.findall(r"error: (.*?)  \[", said), ['"Shared" has no attribute "identifier"'])
