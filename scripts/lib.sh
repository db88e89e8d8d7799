# shellcheck shell=bash
# What the scripts share: where things are kept, and how Debian packages are installed.

repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cargo_home=${CARGO_HOME:-$HOME/.cargo}
cache=$cargo_home/por-build
sysroot=$cache/wasm-sysroot
export repo cache sysroot

say() { printf '%s\n' "$*" >&2; }

fail() {
  say "error: $1"
  say "help: $2"
  exit 1
}

# Installs those of the named Debian packages that are missing.
install_packages() {
  local missing=() package sudo=()
  command -v dpkg-query >/dev/null || fail "this is not Debian" "install the equivalents of: $*"
  for package; do
    dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null | grep -qx installed || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  say "installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Usage: if was_used_elsewhere BUILD_FOLDER; then cargo clean …
# Cargo watches the files of the checkout that built a crate last, and so would take its build for this one's.
was_used_elsewhere() {
  [ "$(cat "$1/checkout" 2>/dev/null)" != "$repo" ] && mkdir -p "$1" && echo "$repo" >"$1/checkout"
}

forget_other_checkouts() {
  if was_used_elsewhere "${CARGO_BUILD_BUILD_DIR:-$cache/cargo}"; then
    (cd "$repo" && cargo clean --quiet --locked --workspace && cargo clean --quiet --locked --workspace --release)
  fi
}

toolchain_has_wasm_target() {
  [ -d "$(rustc --print sysroot)/lib/rustlib/wasm32-wasip2/lib" ]
}

debian_sysroot_is_ready() {
  # A standard library only links with the compiler that built it.
  [ -x /usr/bin/rustc ] && [ "$(cat "$sysroot/built-by" 2>/dev/null)" = "$(/usr/bin/rustc -V)" ]
}

# Prints the first of the named commands that exists.
first_command() {
  local name
  for name; do
    command -v "$name" && return
  done
  return 1
}

# Sets up this shell so that `cargo build --target wasm32-wasip2` works.
use_wasm_toolchain() {
  # Panic messages hold source paths, which would make a guest's digest depend on who built it.
  local flags="-Ctarget-feature=+simd128 --remap-path-prefix=$cargo_home=/cargo" linkers
  if debian_sysroot_is_ready; then
    # Debian's compiler comes without the WebAssembly linkers, which rustup's has.
    linkers=$(rustc --print sysroot)/lib/rustlib/$(rustc --print host-tuple)/bin
    export RUSTC=/usr/bin/rustc PATH="$linkers:$linkers/gcc-ld:$PATH"
    flags+=" --sysroot $sysroot"
  elif ! toolchain_has_wasm_target; then
    fail "the wasm32-wasip2 target is not installed" "run scripts/setup.sh, or: rustup target add wasm32-wasip2"
  fi
  export CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS=$flags
}
