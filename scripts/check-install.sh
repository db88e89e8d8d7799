#!/usr/bin/env bash
# Installs `por` from a clone of HEAD, deletes the clone, and runs `por demo` as a new user would.
# Usage: check-install.sh [archive [--binary FILE] | cargo]    by default, archive
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

install_from_archive() {
  local archive
  archive=$("$clone/scripts/release.sh" "$@")
  (cd "${archive%/*}" && sha256sum --check --quiet "$archive.sha256")
  tar -C "$scratch/bin" --extract --strip-components 1 --file "$archive"
}

install_with_cargo() {
  "$clone/scripts/setup.sh"
  # `cargo install --git` does not read the repository's .cargo/config.toml.
  export CARGO_BUILD_BUILD_DIR=$cache/cargo
  repo=$clone forget_other_checkouts
  cargo install --locked --git "file://$clone" --root "$scratch" por-client
}

case "${1:-archive} $#" in
  "archive "*) install=(install_from_archive "${@:2}") ;;
  "cargo 1") install=(install_with_cargo) ;;
  *) fail "unknown arguments \`$*\`" "usage: check-install.sh [archive [--binary FILE] | cargo]" ;;
esac

scratch=$(mktemp -d)
# Cargo names its own copies after the clone, so a name that nothing else has tells which to delete.
name=por-check-install-$$
clone=$scratch/$name
delete_sources() { rm -rf "$clone" "$cargo_home"/git/{checkouts,db}/"$name"-*; }
trap 'delete_sources; rm -rf "$scratch"' EXIT

mkdir "$scratch"/{bin,home}
git clone --quiet "$repo" "$clone"
"${install[@]}"
delete_sources

(cd "$scratch/home" && env -i HOME="$PWD" PATH="$scratch/bin:/usr/bin:/bin" "$scratch/bin/por" demo)
say "\`por demo\` ran with its sources gone"
