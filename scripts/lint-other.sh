#!/usr/bin/env bash
# Lints what is not Rust: Python, JavaScript, shell, CloudFormation and the crates' dependencies.
# Runs every linter, and fails if any did.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$repo"

typescript_version=7.0.2
python_plugin=examples/plugins/consent-python
js_plugin=examples/plugins/consent-js

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
failed=()

# Usage: lint PATHSPEC... -- COMMAND...
# Runs the command on the matching files that Git does not ignore, if there are any.
lint() {
  local pathspecs=() files=() file
  while [ "$1" != -- ]; do
    pathspecs+=("$1")
    shift
  done
  shift
  while IFS= read -r -d '' file; do
    # A deleted file stays listed until its deletion is staged.
    if [ -f "$file" ]; then files+=("$file"); fi
  done < <(git ls-files -z --cached --others --exclude-standard -- "${pathspecs[@]}")
  ((${#files[@]})) || return 0
  "$@" "${files[@]}" || failed+=("$1")
}

# Outside a checkout no file would be listed, and everything would pass.
git rev-parse --git-dir >/dev/null || fail "this is not a Git checkout" "clone the repository, or run git init"

PATH=$(scripts/python-tools.sh):$PATH
{ command -v node && command -v npm; } >/dev/null || install_packages nodejs npm
typescript=$cache/typescript-$typescript_version
if [ ! -x "$typescript/node_modules/.bin/tsc" ]; then
  mkdir -p "$typescript"
  npm install --prefix "$typescript" --no-audit --no-fund --loglevel=error "typescript@$typescript_version" >&2
fi
PATH=$typescript/node_modules/.bin:$PATH

"$python_plugin/build.sh" --bindings "$scratch/python"
"$js_plugin/build.sh" --bindings "$scratch/js"

lint '*.py' -- ruff check --no-cache
lint '*.py' -- ruff format --check --no-cache

mypy=(mypy --strict --cache-dir "$cache/mypy")
lint '*.py' ':!tests/' ':!*/tests/*' ":!$python_plugin/" ':!python/' -- "${mypy[@]}"
lint 'python/*.py' -- "${mypy[@]}" --config-file python/pyproject.toml
# The generated bindings give types, but are not themselves checked.
MYPYPATH=$scratch/python lint "$python_plugin/*.py" -- "${mypy[@]}" --follow-imports silent

tsc=(tsc --allowJs --checkJs --noEmit --strict --module es2022)
lint "$js_plugin/*.js" -- "${tsc[@]}" --target es2022 "$scratch/js/constraint.d.ts"
lint 'client/console/*.js' -- "${tsc[@]}" --target es2024

lint '*.sh' .ci/run -- shellcheck -x
lint enclave/cloudformation.yaml -- cfn-lint
python scripts/check-dependencies.py || failed+=(check-dependencies.py)

((${#failed[@]} == 0)) || fail "problems found by: ${failed[*]}" "see above; ruff format mends Python's layout"
