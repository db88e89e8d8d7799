#!/usr/bin/env bash
# Checks that what each release offered is still offered, or records a new release. Run scripts/build.sh first.
# Usage: run.sh [OPTIONS OF unittest]
#        run.sh record VERSION [--checkout DIR]
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"

python=$("$repo/scripts/python-tools.sh")/python
use_wasm_toolchain
export PYTHONPATH=$repo/tests PYTHONDONTWRITEBYTECODE=1

if [ "${1:-}" = record ]; then
  exec "$python" -m surface.record "${@:2}"
fi
exec "$python" -m unittest surface.self_test surface.check "$@"
