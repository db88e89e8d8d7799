#!/usr/bin/env bash
# Usage: scripts/kill-test.sh [ROUNDS [AT_ONCE]]
# The fault test, for 10,000 rounds. A round is a share, a receive, an audit and its answer, and the broker is killed
# during each of the four. Every hundred rounds have a broker and a seed of their own.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

install_packages jq
scripts/build.sh --release --bin por
export POR_UNDER_TEST=$repo/target/release/por
"$POR_UNDER_TEST" demo >/dev/null
tests=$(cargo test --locked --no-run --message-format json | jq -r 'select(.target.name == "all") | .executable')

seq $(((${1:-10000} + 99) / 100)) | xargs -P "${2:-$(nproc)}" -I SEED env POR_KILL_ROUNDS=100 POR_KILL_SEED=SEED \
  "$tests" --quiet --exact faults::the_real_process_survives_being_killed_at_random
