"""Calls rustdoc and rustc on what `scripts/build.sh` left. Cargo would compile every dependency again for rustdoc."""

import hashlib
import json
import os
import re
import shlex
import subprocess
import tempfile
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

Json = dict[str, Any]

# Rustdoc's JSON and `-Zls` are unstable. Only recording needs them.
UNSTABLE = {"RUSTC_BOOTSTRAP": "1"}
CACHE = Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo") / "por-build"


def run(command: list[Any], variables: dict[str, str]) -> str:
    return subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True, check=True).stdout


def read_toml(path: Path) -> Json:
    return tomllib.loads(path.read_text())


@dataclass(frozen=True)
class Workspace:
    root: Path
    # Where its own libraries are, and where their dependencies are.
    built: Path
    dependencies: list[Path]
    rustc: Path
    flags: list[str]

    @staticmethod
    def host(checkout: Path) -> "Workspace":
        build = Path(os.environ.get("CARGO_BUILD_BUILD_DIR") or CACHE / "cargo")
        return Workspace(checkout, checkout / "target/debug", [build / "debug/deps"], Path("rustc"), [])

    @staticmethod
    def guests(checkout: Path) -> "Workspace":
        build, profile = CACHE / "guests", "wasm32-wasip2/release"
        return Workspace(
            checkout / "guest-exec/guests",
            checkout / "target/guests" / profile,
            [build / profile / "deps", build / "release/deps"],
            Path(os.environ.get("RUSTC", "rustc")),
            ["--target=wasm32-wasip2", *shlex.split(os.environ["CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS"])],
        )

    def options(self, externs: dict[str, Path]) -> list[str]:
        folders = [f"-Ldependency={folder}" for folder in [self.built, *self.dependencies]]
        named = [f"--extern={name}={path}" for name, path in externs.items()]
        return ["--edition=2024", "--crate-type=lib", *self.flags, *folders, *named]

    def errors(self, source: str, externs: dict[str, Path]) -> list[tuple[int, str]]:
        """Each with its line."""
        with tempfile.TemporaryDirectory() as out:
            command = [self.rustc, "-", "--emit=metadata", "--error-format=short", f"--out-dir={out}"]
            command += self.options(externs)
            done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        found = re.findall(r"^<anon>:(\d+):\d+: (error.*)", done.stderr, re.MULTILINE)
        assert found or done.returncode == 0, done.stderr
        return [(int(line), message) for line, message in found]


@dataclass(frozen=True)
class Crate:
    workspace: Workspace
    folder: str

    @cached_property
    def manifest(self) -> Json:
        return read_toml(self.workspace.root / self.folder / "Cargo.toml")

    @cached_property
    def name(self) -> str:
        return self.manifest["package"]["name"].replace("-", "_")

    @cached_property
    def library(self) -> Path:
        return self.workspace.built / f"lib{self.name}.rlib"

    @cached_property
    def externs(self) -> dict[str, Path]:
        """The very builds that the library was linked with, of the versions that it depends on directly."""
        packages = read_toml(self.workspace.root / "Cargo.lock")["package"]
        own = next(package for package in packages if package["name"] == self.manifest["package"]["name"])
        # The lock file gives a version only where it has several.
        versions = ["/{}-{}/".format(*entry.split()) for entry in own["dependencies"] if " " in entry]
        found: dict[str, Path] = {}
        listing = run([self.workspace.rustc, "-Zls=root", self.library], UNSTABLE)
        for name, suffix in re.findall(r"^\d+ (\w+)(-\w+) hash", listing, re.MULTILINE):
            if (ours := self.workspace.built / f"lib{name}.rlib").exists():
                found[name] = ours
            for folder in self.workspace.dependencies:
                for path in folder.glob(f"lib{name}{suffix}.rmeta"):
                    sources = (folder / f"{name}{suffix}.d").read_text()
                    if name not in found or any(version in sources for version in versions):
                        found[name] = path
        return found

    def document(self) -> Json:
        folder, rustdoc = self.workspace.root / self.folder, self.workspace.rustc.with_name("rustdoc")
        command = [rustdoc, folder / "src/lib.rs", f"--crate-name={self.name}", "--cap-lints=allow", "--output=-"]
        command += ["-Zunstable-options", "--output-format=json", "--document-hidden-items"]
        variables = {"CARGO_MANIFEST_DIR": str(folder), "CARGO_PKG_NAME": self.name, "CARGO_PKG_VERSION": "0.0.0"}
        with tempfile.TemporaryDirectory() as guests:
            # Stand-ins for what the build script of guest-exec leaves for that crate to embed.
            for built in self.workspace.root.glob("target/guests/*/release/*.wasm"):
                Path(guests, built.name).touch()
                Path(guests, f"{built.stem}.sha256").write_bytes(hashlib.sha256().digest())
            variables |= UNSTABLE | {"POR_GUESTS": guests}
            return json.loads(run(command + self.workspace.options(self.externs), variables))
