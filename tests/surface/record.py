"""Records what a release offers in releases/NAME, which must not exist."""

import argparse
import json
import re
import sys
import unittest
from collections.abc import Iterator
from pathlib import Path

from .offer import RELEASES, REPOSITORY, Offer
from .outputs import Json
from .rust import snapshot


def as_json(value: Json, depth: int = 1) -> str:
    """With a line for each entry at that depth, which keeps a snapshot short and yet fit for `grep`."""
    if depth == 0 or not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {as_json(one, depth - 1)}" for key, one in value.items()) + "\n}"


def unreached(commands: dict[str, Json], steps: dict[str, Json]) -> Iterator[str]:
    """The commands of `por` that no step runs with success."""
    done = [name.partition(": ")[2] + " " for name, step in steps.items() if not step["exit"]]
    for command, facts in commands.items():
        is_group = ["a subcommand"] in facts.get("required", [])
        if command.startswith("por ") and not is_group and not any(one.startswith(command + " ") for one in done):
            yield command


def files(offer: Offer) -> dict[str, str]:
    if missing := list(unreached(offer.flags, offer.outputs)):
        sys.exit(f"error: no step succeeds in running {', '.join(missing)}\nhelp: add one to tests/surface/scenario.py")
    return {
        "openapi.json": as_json(offer.openapi, 3) + "\n",
        "flags.json": as_json(offer.flags) + "\n",
        "outputs.json": as_json(offer.outputs) + "\n",
        "schema.cedarschema": offer.schema,
        "policies.cedar": offer.policies,
        "crates.rs": snapshot.of_host(offer.checkout),
        "sdk.rs": snapshot.of_sdk(offer.checkout),
    } | {f"wit/{name}": text for name, text in offer.wit.items()}


def main() -> None:
    parser = argparse.ArgumentParser("run.sh record", description=__doc__)
    parser.add_argument("name", help="the release's version, such as 0.2.0")
    parser.add_argument("--checkout", type=Path, default=REPOSITORY, help="the last that scripts/build.sh built")
    options = parser.parse_args()
    if not re.fullmatch(r"\d[\w.-]*", options.name):
        parser.error(f"`{options.name}` is not a version")
    folder = RELEASES / options.name
    if folder.exists():
        sys.exit(
            f"error: {options.name} is recorded already\nhelp: a release never changes; give the new one's version"
        )
    # All is gathered first, so that a failure leaves no half of a snapshot.
    for name, text in files(Offer(options.checkout.resolve())).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with open(RELEASES / "mod.rs", "a") as modules:
        module = "v" + re.sub(r"\W", "_", options.name.lower())
        modules.write(f'\n#[rustfmt::skip]\n#[path = "{options.name}/crates.rs"]\nmod {module};\n')


if __name__ == "__main__":
    try:
        main()
    finally:
        unittest.case.doModuleCleanups()
