#!/usr/bin/env bash
# Builds the Python package's wheel, and prints its path.
# Usage: wheel.sh [--binary FILE] [--notices FILE] [--out DIR]
#   --binary   packs FILE as `por`, rather than build it
#   --notices  takes that program's third-party notices from FILE, as in a release archive, rather than ask Cargo
#   --out      writes to DIR, rather than target/wheels
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

usage="usage: wheel.sh [--binary FILE] [--notices FILE] [--out DIR]"
binary='' notices='' out=$repo/target/wheels
while (($#)); do
  case $1 in
    --binary) binary=${2-} ;;
    --notices) notices=${2-} ;;
    --out) out=${2-} ;;
    *) fail "unknown argument \`$1\`" "$usage" ;;
  esac
  [ -n "${2-}" ] || fail "$1 has no value" "$usage"
  [[ $1 == --out || -f $2 ]] || fail "\`$2\` is not a file" "check the value of $1"
  shift 2
done
if [ -z "$binary" ]; then
  "$repo/scripts/build.sh" --release --bin por >&2
  binary=$repo/target/release/por
fi
{ command -v strip && command -v readelf; } >/dev/null || install_packages binutils
python3 -c 'import ensurepip, venv' 2>/dev/null || install_packages python3-venv

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
source=$scratch/source
cp -r "$repo/python" "$source"
cp "$repo/LICENSE" "$repo/NOTICE" "$source"
mkdir "$source/bin"
{ strip -o "$source/bin/por" "$binary" && chmod 755 "$source/bin/por" &&
  version=$("$source/bin/por" --version) && [[ $version == "por "* ]]; } ||
  fail "\`$binary\` is not a \`por\` that runs on this machine" "check the value of --binary"
if [ -n "$notices" ]; then
  cat -- "$notices"
else
  (cd "$repo" && scripts/check-dependencies.py --notices)
fi >"$source/THIRD-PARTY-NOTICES"

python3 -m venv "$scratch/venv"
POR_VERSION=${version#por } "$scratch/venv/bin/python" -m pip wheel --quiet --disable-pip-version-check \
  --no-deps --wheel-dir "$scratch/wheels" "$source" >&2
wheel=$(basename "$scratch"/wheels/*.whl)
mkdir -p -- "$out"
mv -- "$scratch/wheels/$wheel" "$out"
realpath -- "$out/$wheel"
