#!/usr/bin/env bash
# Builds the wheel around $POR (default: target/debug/por), installs it outside the checkout, and tests that.
# Usage: run.sh [TEST]...    such as test_frames or test_running.Secrets; by default, all
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"

tests=$repo/tests/python
binary=$(realpath "${POR:-$repo/target/debug/por}")
tools=$("$repo/scripts/python-tools.sh")
scratch=$(mktemp -d)
trap 'wait; rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONDONTWRITEBYTECODE PYTHONPATH

python3 -m venv --without-pip venv
install=("$tools/pip" --python venv/bin/python install --quiet --disable-pip-version-check --no-compile)
{
  "${install[@]}" --target libraries --requirement "$tests/requirements.txt"
  # Compiles just what is used, once, and while the wheel is being built.
  PYTHONPATH=libraries venv/bin/python -c 'import duckdb, pandas, polars'
} &
libraries=$!

# This wheel is thrown away, and the true notices would take Cargo.
echo "notices for a test" >notices
wheel=$("$repo/scripts/wheel.sh" --binary "$binary" --notices notices --out .)
"${install[@]}" --constraint "$repo/scripts/requirements.txt" "$wheel"
# With only what the wheel asks for, and with no PATH on which to find Rust or another `por`.
env -i venv/bin/python -c 'import por; assert por.Party("home").functions()'
wait "$libraries"

(($#)) || set -- "$tests"/test_*.py
export AWS_EC2_METADATA_DISABLED=true MYPY=$tools/mypy PYTHONPATH=$tests:$scratch/libraries
basename --suffix=.py -- "$@" | xargs --max-args=1 --max-procs=3 venv/bin/python -m unittest --quiet
