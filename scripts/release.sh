#!/usr/bin/env bash
# Builds target/por-VERSION-TRIPLE.tar.gz and its .sha256 file, and prints the archive's path.
# Usage: release.sh [--binary FILE]    packs FILE as `por`, rather than build it
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

if (($# == 0)); then
  "$repo/scripts/build.sh" --release --bin por >&2
  binary=$repo/target/release/por
elif [[ $# == 2 && $1 == --binary ]]; then
  [ -f "$2" ] || fail "\`$2\` is not a file" "check the value of --binary"
  binary=$(realpath "$2")
else
  fail "unknown arguments \`$*\`" "usage: release.sh [--binary FILE]"
fi
cd "$repo"
{ command -v strip && command -v python3; } >/dev/null || install_packages binutils python3

package=$(cargo pkgid --locked por-client)
name=por-${package##*[@#]}-$(rustc --print host-tuple)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
folder=$scratch/$name
mkdir -p "$folder/completions" target

strip -o "$folder/por" "$binary"
# The names under which each shell looks for them.
"$folder/por" completions bash >"$folder/completions/por.bash"
"$folder/por" completions zsh >"$folder/completions/_por"
"$folder/por" completions fish >"$folder/completions/por.fish"
scripts/check-dependencies.py --notices >"$folder/THIRD-PARTY-NOTICES"
# The docs' commands read the examples.
git ls-files -z LICENSE NOTICE README.md docs examples | xargs -0 cp --parents -t "$folder"

tar -C "$scratch" --create --sort=name --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX \
  --mtime="@$(git log -1 --format=%ct)" "$name" | gzip --no-name >"$folder.tar.gz"
(cd "$scratch" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
mv "$folder".tar.gz{,.sha256} target
echo "$repo/target/$name.tar.gz"
