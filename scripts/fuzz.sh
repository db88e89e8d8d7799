#!/usr/bin/env bash
# Usage: scripts/fuzz.sh [SECONDS [TARGET...]]
# Runs each fuzz target for ten minutes. Keep what it finds in fuzz/found/TARGET/, where the tests replay it.
#
# `cargo fuzz run --features libfuzzer --sanitizer none TARGET` builds all dependencies again. This instruments only our
# own crates, and shares the rest with the usual build.
set -euo pipefail

# Cargo calls this script in the compiler's place, for the workspace's crates.
if [[ ${1-} == *rustc ]]; then
  [[ " $* " == *" --crate-name build_script_"* ]] && exec "$@"
  coverage=(level=4 inline-8bit-counters pc-table trace-compares)
  exec "$@" -Cpasses=sancov-module "${coverage[@]/#/-Cllvm-args=-sanitizer-coverage-}"
fi

# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

seconds=${1:-600}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(basename -s .rs fuzz/fuzz_targets/*.rs)

scripts/setup.sh
install_packages g++
forget_other_checkouts
RUSTC_WORKSPACE_WRAPPER=$repo/scripts/fuzz.sh cargo build --locked --workspace --features por-fuzz/libfuzzer \
  --target-dir target/fuzz "${targets[@]/#/--bin=}"

failed=()
for target in "${targets[@]}"; do
  mkdir -p "fuzz/corpus/$target" "fuzz/artifacts/$target"
  # The parsers' own output is closed: the CSV reader prints notes.
  "target/fuzz/debug/$target" "fuzz/corpus/$target" -artifact_prefix="fuzz/artifacts/$target/" \
    -max_total_time="$seconds" -timeout=20 -print_final_stats=1 -close_fd_mask=2 || failed+=("$target")
done
((${#failed[@]} == 0)) || fail "these found a fault: ${failed[*]}" "give the target its file in fuzz/artifacts/"
