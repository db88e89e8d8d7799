"""Runs the released `por` and a new one against each other. scripts/check-upgrade.sh builds both, and starts this."""

import argparse
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import meanings
import mixed
import new_terms
import store
from checks import Checks
from database import Postgres
from deployment import Deployment, Versions

PARTS = {
    "store": store.upgrade,
    "released-client": mixed.released_client,
    "released-broker": mixed.released_broker,
    "new-terms": new_terms.released_client,
    "meanings": meanings.signed_sql,
}


def main():
    parser = argparse.ArgumentParser(prog="check-upgrade.sh", description=__doc__)
    parser.add_argument("--released", type=Path, required=True, metavar="DIR", help="holds bin/por and guests/")
    parser.add_argument("--new", required=True, metavar="POR")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default, all")
    options = parser.parse_args()
    for unknown in set(options.parts) - PARTS.keys():
        parser.error(f"there is no part `{unknown}`; choose from {', '.join(PARTS)}")
    released, new = (
        Path(shutil.which(name) or parser.error(f"`{name}` is not a program")).absolute()
        for name in [options.released / "bin/por", options.new]
    )
    versions = Versions(released, new, options.released.absolute() / "guests")

    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    checks = Checks()
    with Postgres() as postgres:
        for name in dict.fromkeys(options.parts or PARTS):
            with checks.part(name), ExitStack() as stack:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="por-upgrade-")))
                deployment = Deployment(folder, postgres)
                stack.callback(deployment.stop)
                PARTS[name](checks, deployment, versions)
    return checks.summarise()


if __name__ == "__main__":
    sys.exit(main())
