#!/usr/bin/env bash
# Sets up what is missing, and runs every test. Arguments go to `cargo test`, and then only it runs.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

install_packages postgresql chromium curl jq ca-certificates libpython3.11
command -v npm >/dev/null || install_packages nodejs npm
python=$(scripts/python-tools.sh)/python
scripts/s3-server.sh >/dev/null
scripts/litewitness.sh >/dev/null
scripts/build.sh
# This compiles the guests for this machine, which every test would otherwise wait for.
target/debug/por demo >/dev/null

cargo test --locked "$@"
(($# == 0)) || exit 0

(cd guest-exec/guests && cargo test --locked --package por-plugin --package por-checks)
tests/surface/run.sh
enclave/image/test.sh

export POR=$repo/target/debug/por PYTHONDONTWRITEBYTECODE=1
for script in tutorial api_example evidence console openapi omop; do
  "$python" "tests/$script.py"
done
tests/python/run.sh
"$python" tests/cuts.py duckdb postgres
"$python" -m unittest discover -s tests/values
"$python" tests/engine_values.py
"$python" tests/values_judge.py
"$python" tests/sql_judge
"$POR" functions | diff docs/sql-functions.md - || fail "docs/sql-functions.md is outdated" "write it with: por functions"

checker=../shared/provenance
if [ -d "$checker" ]; then
  "$python" "$checker/check.py" cases "$checker/cases.toml"
  "$python" "$checker/check.py" tpch 0.01
  "$python" "$checker/postgres.py" "$checker/postgres.toml"
  "$python" tests/sqllogictest.py
  "$python" tests/tpcds.py
else
  say "SKIPPED: the provenance checker, since $checker is absent"
fi
