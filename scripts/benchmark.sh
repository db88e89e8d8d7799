#!/usr/bin/env bash
# Builds what is missing, and measures `por` against its targets. It needs 20 GiB of memory and 8 GiB of disk.
# Usage: benchmark.sh [witness | scale | sources | csv | receives | many | largest | example | exchange | living]...
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

install_packages time postgresql
scripts/build.sh --release --bin por --bin por-bench
exec "$(scripts/python-tools.sh)/python" -B tests/benchmark.py target/release "$cache/benchmark" "$@"
