#!/usr/bin/env bash
# Installs cargo-deny, and prints the path of its program.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

version=0.19.0
folder=$cache/cargo-deny-$version

# Debian 12 has none. Compiling it takes minutes, so that is for machines without conda.
if [ -x "$folder/bin/cargo-deny" ]; then
  :
elif conda=$(first_command micromamba mamba conda); then
  "$conda" create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge \
    "cargo-deny=$version" >&2
else
  cargo install --locked --root "$folder" "cargo-deny@$version" >&2
fi
printf '%s\n' "$folder/bin/cargo-deny"
