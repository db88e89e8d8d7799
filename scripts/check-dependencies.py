#!/usr/bin/env python3
"""Checks both workspaces' dependencies: licences, bans and sources with cargo-deny, and their direction here."""

import argparse
import json
import re
import subprocess
import sys
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

REPO = Path(__file__).resolve().parent.parent
HOST = REPO / "Cargo.toml"
GUESTS = REPO / "guest-exec/guests/Cargo.toml"

# Which of our crates each may reach, by any path. cargo-deny's `wrappers` see only the last step of one.
BELOW_PIPELINE = {"por-protocol", "por-guest-exec", "por-policies"}
BELOW_BROKER = BELOW_PIPELINE | {"por-pipeline"}
ARROWS = {
    "por-protocol": set(),
    "por-guest-exec": {"por-protocol"},
    "por-policies": {"por-protocol"},
    "por-pipeline": BELOW_PIPELINE,
    "por-broker": BELOW_BROKER,
    "por-client": BELOW_BROKER | {"por-broker"},
    "por-enclave": BELOW_BROKER | {"por-broker"},
}
# What their tests may reach besides.
TEST_ARROWS = {name: {"por-simulated", "por-enclave"} for name in ["por-broker", "por-client", "por-enclave"]}
TEST_ARROWS["por-client"].add("por-fuzz")
# Nothing that ships may reach these, so they may reach anything.
NOT_SHIPPED = {"por-ask", "por-bench", "por-example-tpch", "por-fuzz", "por-simulated"}

LINK_DATAFUSION = {"por-engine", "por-query-guest"}

NOTICE_FILE = re.compile(r"(licen[cs]e|copying|copyright|notice)([-_.].*)?(?<!\.rs)", re.IGNORECASE)


class CheckError(Exception):
    """The check could not be made."""


@dataclass(frozen=True, order=True)
class Crate:
    name: str
    version: str
    folder: Path
    source: str | None
    licence: str | None
    authors: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


class Workspace:
    """The locked dependency graph with every feature on, for one platform or for all."""

    def __init__(self, manifest: Path, platform: str | None = None) -> None:
        command = ["cargo", "metadata", "--locked", "--all-features", "--format-version=1"]
        command += ["--manifest-path", str(manifest), *(["--filter-platform", platform] if platform else [])]
        metadata = json.loads(run(command))
        crates = {
            package["id"]: Crate(
                package["name"],
                package["version"],
                Path(package["manifest_path"]).parent,
                package["source"],
                package["license"],
                tuple(package["authors"]),
            )
            for package in metadata["packages"]
        }
        self.crates = list(crates.values())
        self.members = {crates[member].name: crates[member] for member in metadata["workspace_members"]}
        self.edges: dict[Crate, list[tuple[Crate, str]]] = {
            crates[node["id"]]: [
                (crates[dependency["pkg"]], use["kind"] or "normal")
                for dependency in node["deps"]
                for use in dependency["dep_kinds"]
            ]
            for node in metadata["resolve"]["nodes"]
        }

    def reachable(self, name: str, kinds: set[str]) -> dict[Crate, str]:
        """Each crate that the named member depends on, with a shortest path to it."""
        if name not in self.members:
            raise CheckError(f"the workspace has no crate `{name}`")
        start = self.members[name]
        paths = {start: name}
        queue = deque([start])
        while queue:
            crate = queue.popleft()
            for dependency, kind in self.edges[crate]:
                # A dependency's own tests are not built.
                if kind in kinds and (kind != "dev" or crate == start) and dependency not in paths:
                    paths[dependency] = f"{paths[crate]} -> {dependency.name}"
                    queue.append(dependency)
        del paths[start]
        return paths


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notices", action="store_true", help="if all is well, print a release's third-party notices")
    arguments = parser.parse_args()
    try:
        host, guests = Workspace(HOST), Workspace(GUESTS)
        problems = {*check_crates(host), *check_crates(guests), *check_datafusion(host), *check_datafusion(guests)}
        problems |= {*run_cargo_deny(), *check_arrows(host), *check_client_library()}
        if arguments.notices and not problems:
            sys.stdout.buffer.write(notices().encode())
    except CheckError as error:
        problems = {str(error)}
    for problem in sorted(problems):
        print(f"error: {problem}", file=sys.stderr)
    return 1 if problems else 0


def run_cargo_deny() -> Iterator[str]:
    program = run([str(REPO / "scripts/cargo-deny.sh")]).strip()
    for manifest in [HOST, GUESTS]:
        command = [program, "--locked", "--workspace", "--manifest-path", str(manifest), "check"]
        # No advisories: they need a database from the network, and would fail a commit that once passed.
        command += ["--config", str(REPO / "deny.toml"), "licenses", "bans", "sources"]
        if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
            yield f"cargo-deny refuses `{manifest.relative_to(REPO)}`; the cause is above"


def check_crates(workspace: Workspace) -> Iterator[str]:
    """cargo-deny takes any path for a source, and guesses from a crate's files a licence that the notices must name."""
    for crate in workspace.crates:
        if crate.source is None and not crate.folder.is_relative_to(REPO):
            yield f"`{crate}` comes from `{crate.folder}`, outside the repository"
        if crate.licence is None:
            yield f"`{crate}` declares no licence"


def check_datafusion(workspace: Workspace) -> Iterator[str]:
    for name in workspace.members.keys() - LINK_DATAFUSION:
        paths = workspace.reachable(name, {"normal", "build", "dev"})
        if path := next((path for crate, path in paths.items() if crate.name.startswith("datafusion")), None):
            yield f"only the query guest links DataFusion: {path}"


def check_arrows(host: Workspace) -> Iterator[str]:
    for name in host.members.keys() - ARROWS.keys() - NOT_SHIPPED:
        yield f"`{name}` has no entry in ARROWS, in scripts/check-dependencies.py"
    for name, allowed in ARROWS.items():
        in_tests = allowed | TEST_ARROWS.get(name, set())
        for kinds, may in [({"normal", "build"}, allowed), ({"normal", "build", "dev"}, in_tests)]:
            for crate, path in host.reachable(name, kinds).items():
                if crate.source is None and crate.name not in may:
                    yield f"`{name}` may not depend on `{crate.name}`: {path}"


def check_client_library() -> Iterator[str]:
    """`cargo metadata` unites the features of the whole workspace, so it cannot tell."""
    command = ["cargo", "tree", "--locked", "--manifest-path", str(HOST), "--package", "por-client"]
    tree = run([*command, "--no-default-features", "--edges", "normal,build", "--target", "all", "--prefix", "none"])
    if any(line.startswith("por-broker ") for line in tree.splitlines()):
        yield "`por-client` may depend on `por-broker` only with its feature `command`"


def notices() -> str:
    """The crates in `por` and the guests that it embeds, and then each distinct text that they ship."""
    host = Workspace(HOST, run(["rustc", "--print", "host-tuple"]).strip())
    guests = Workspace(GUESTS, "wasm32-wasip2")
    roots = [(host, "por-client"), (guests, "por-query-guest"), (guests, "por-checks")]
    crates = {crate for workspace, name in roots for crate in workspace.reachable(name, {"normal"}) if crate.source}

    lines = ["`por` is built from these crates. Where one offers a choice of licences, we take a permissive one.", ""]
    holders: dict[str, list[str]] = defaultdict(list)
    for crate in sorted(crates):
        # Not only the top folder: C libraries inside a crate bring their own.
        files = sorted(file for file in crate.folder.rglob("*") if is_notice(file))
        for file in files:
            text = file.read_text(encoding="utf-8", errors="replace").strip()
            holders[text].append(f"{crate}: {file.relative_to(crate.folder)}")
        lines.append(f"{crate}: {crate.licence}")
        if not files:
            lines.append(f"    Ships no licence text. By {', '.join(crate.authors) or 'its authors'}.")
    for text, names in holders.items():
        lines += ["", "=" * 80, *names, "-" * 80, text]
    return "\n".join(lines) + "\n"


def is_notice(file: Path) -> bool:
    return bool(NOTICE_FILE.fullmatch(file.name) or file.parent.name == "LICENSES") and file.is_file()


def run(command: list[str]) -> str:
    try:
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    except FileNotFoundError:
        raise CheckError(f"`{command[0]}` is not installed; install Rust with rustup") from None
    except subprocess.CalledProcessError:
        raise CheckError(f"`{' '.join(command[:2])}` failed; the cause is above") from None


if __name__ == "__main__":
    sys.exit(main())
