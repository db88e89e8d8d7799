#!/usr/bin/env bash
# Runs the release and this checkout against each other, and prints a line for each check.
# Usage: check-upgrade.sh [store | released-client | released-broker | new-terms | meanings]...    by default, all
#   POR=PATH           the new `por`, rather than build this checkout
#   POR_RELEASED=DIR   the release's bin/por and guests/*.wasm, rather than build it
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

release=5b4de8e

# Usage: build_release FOLDER
build_release() (
  git -C "$repo" cat-file -e "$release^{commit}" ||
    fail "this clone lacks the released commit $release" "run git fetch --unshallow, or set POR_RELEASED"
  say "building the release, $release, into $1"
  mkdir -p "${1%/*}"
  scratch=$(mktemp -d "$1.XXXXXX")
  trap 'rm -rf "$scratch"' EXIT
  mkdir -p "$scratch"/{source,built/bin,built/guests}
  git -C "$repo" archive "$release" | tar -C "$scratch/source" --extract
  # Its own script shares the build of the dependencies, and takes none of our crates' from another checkout.
  "$scratch/source/scripts/build.sh" --bin por >&2
  cp "$scratch/source/target/debug/por" "$scratch/built/bin"
  cp "$scratch"/source/target/guests/wasm32-wasip2/release/*.wasm "$scratch/built/guests"
  # Last, so that an interrupted build starts again.
  mv --no-target-directory "$scratch/built" "$1"
)

install_packages postgresql
python=$("$repo/scripts/python-tools.sh")/python

# The release first, so that the shared build is left as this checkout's.
if [ -z "${POR_RELEASED:-}" ]; then
  POR_RELEASED=$cache/released/$release
  if [ ! -d "$POR_RELEASED" ]; then build_release "$POR_RELEASED"; fi
fi
if [ -z "${POR:-}" ]; then
  "$repo/scripts/build.sh" --bin por >&2
  POR=$repo/target/debug/por
fi

exec "$python" -B "$repo/tests/upgrade" --released "$POR_RELEASED" --new "$POR" "$@"
