#!/usr/bin/env bash
# Builds what is missing, and measures `por` against its targets. It needs 20 GiB of memory and 5 GiB of disk.
# Usage: benchmark.sh [witness | example | exchange | living | scale]...
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

install_packages time postgresql
scripts/build.sh
exec "$(scripts/python-tools.sh)/python" -B tests/benchmark.py target/debug "$cache/benchmark" "$@"
