#!/usr/bin/env bash
# Builds the enclave's image, and prints its PCRs as JSON.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"
# shellcheck source=enclave/image/layout.sh
source "$repo/enclave/image/layout.sh"

usage() {
  cat <<'END'
Usage: build.sh --kernel FILE --kernel-config FILE [OPTION]...

  --kernel FILE               AWS's bzImage
  --kernel-config FILE        its bzImage.config
  --nsm FILE                  its nsm.ko, unless the kernel has that driver built in
  --signing-key FILE          an ECDSA key in PEM, which with
  --signing-certificate FILE  its certificate signs the image and sets PCR8
  --locked FILE               refuse unless the inputs are those of an earlier inputs.lock
  --binary FILE               pack this as /init, and compile neither it nor the relay
  --out DIR                   by default target/enclave

Writes por-enclave.eif, pcrs.json, inputs.lock and por-relay. For AWS's three files, run
`nix-build -A kernel` in its repository aws-nitro-enclaves-sdk-bootstrap, which makes Linux 6.6.
END
}

eif_build_version=0.2.1
eif_build=$cache/eif_build-$eif_build_version/bin/eif_build
# That of Amazon Linux 2023, on which the template runs the relay.
parent_glibc=2.34

digest() { sha256sum <"$1" | cut -d' ' -f1; }
version() { "$@" --version | sed -n 1p; }

install_eif_build() {
  [ ! -x "$eif_build" ] || return 0
  command -v cc >/dev/null || install_packages build-essential
  pkg-config --exists openssl 2>/dev/null || install_packages pkg-config libssl-dev
  cargo install --locked --debug --root "${eif_build%/bin/*}" "eif_build@$eif_build_version" >&2
}

compile() (
  cd "$repo"
  export RUSTFLAGS="--remap-path-prefix=$cargo_home=/cargo"
  # Panic messages in generated code hold its path, so any other build folder takes the usual one's name.
  if [ "${CARGO_BUILD_BUILD_DIR:-$cache/cargo}" != "$cache/cargo" ]; then
    RUSTFLAGS+=" --remap-path-prefix=$CARGO_BUILD_BUILD_DIR=/cargo/por-build/cargo"
  fi
  unset CARGO_ENCODED_RUSTFLAGS
  forget_other_checkouts
  # The result must not depend on what was compiled before.
  CARGO_INCREMENTAL=0 cargo build --locked --release --workspace --bin por-enclave --bin por-relay --target-dir target >&2
)

# Each line of a lock is `name: value`.
given_inputs() {
  echo "kernel: $(digest "$kernel")"
  echo "kernel config: $(digest "$kernel_config")"
  [ -z "$nsm" ] || echo "nsm.ko: $(digest "$nsm")"
  [ -z "$certificate" ] || echo "signing certificate: $(digest "$certificate")"
  echo "command line: $cmdline"
  echo "eif_build: $eif_build_version"
  echo "strip: $(version strip)"
  if [ -n "$binary" ]; then echo "binary: $(digest "$binary")"; else compiler_inputs; fi
}

compiler_inputs() (
  cd "$repo"
  echo "Cargo.lock: $(digest Cargo.lock)"
  echo "guests' Cargo.lock: $(digest guest-exec/guests/Cargo.lock)"
  echo "rustc: $(version rustc)"
  echo "cc: $(version cc)"
  echo "clang: $(version "$(first_command clang-19 clang)")"
  use_wasm_toolchain
  debian_sysroot_is_ready || sysroot=$(rustc --print sysroot)
  echo "guests' rustc: $(version "${RUSTC:-rustc}")"
  echo "guests' libc: $(digest "$sysroot/lib/rustlib/wasm32-wasip2/lib/self-contained/libc.a")"
)

linked_inputs() {
  local library name
  for library in "${libraries[@]}"; do echo "linked $library: $(digest "$library")"; done
  # Remapping misses some paths, such as C's __FILE__. Whoever rebuilds the image must then use the same ones.
  local -A paths=([checkout]=$repo [CARGO_HOME]=$cargo_home [toolchain]=$(rustc --print sysroot))
  for name in checkout CARGO_HOME toolchain; do
    if grep -qF "${paths[$name]}/" "$root/init"; then echo "linked path of $name: ${paths[$name]}"; fi
  done
}

# Usage: compare_with_lock EXPECTED FOUND
compare_with_lock() {
  local differences
  differences=$(diff --unchanged-line-format= --old-line-format='  locked  %L' --new-line-format='  found   %L' "$@") ||
    fail "the inputs differ from \`$locked\`:"$'\n'"$differences" "use the locked inputs, or leave out --locked"
}

# eif_build signs with any key, and only `nitro-cli run-enclave` would object.
check_signer() {
  local own certified
  own=$(openssl pkey -in "$key" -passin pass: -pubout 2>/dev/null) ||
    fail "\`$key\` is not a private key" "give it in PEM, without a passphrase"
  certified=$(openssl x509 -in "$certificate" -noout -pubkey 2>/dev/null) ||
    fail "\`$certificate\` is not a certificate" "give it in PEM"
  [ "$own" = "$certified" ] ||
    fail "\`$certificate\` is not the certificate of \`$key\`" "give the key that the certificate was made with"
}

warn_if_parent_cannot_run() {
  local needed
  needed=$(objdump -p "$1" | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -n 1)
  printf '%s\n' "$needed" "$parent_glibc" | sort -VC ||
    say "warning: the relay needs glibc $needed, but Amazon Linux 2023 has $parent_glibc; build it on an older system"
}

kernel='' kernel_config='' nsm='' key='' certificate='' locked='' binary='' out=$repo/target/enclave
while (($#)); do
  case $1 in
    --kernel) kernel=${2-} ;;
    --kernel-config) kernel_config=${2-} ;;
    --nsm) nsm=${2-} ;;
    --signing-key) key=${2-} ;;
    --signing-certificate) certificate=${2-} ;;
    --locked) locked=${2-} ;;
    --binary) binary=${2-} ;;
    --out) out=${2-} ;;
    -h | --help) usage && exit ;;
    *) fail "unknown option \`$1\`" "see --help" ;;
  esac
  [ -n "${2-}" ] || fail "\`$1\` needs a value" "see --help"
  [[ $1 == --out || -f $2 ]] || fail "\`$2\` is not a file" "check the value of $1"
  shift 2
done
[[ -n $kernel && -n $kernel_config ]] || fail "--kernel and --kernel-config are required" "see --help"
[ "${key:+set}" = "${certificate:+set}" ] || fail "signing takes a key and its certificate" "give both, or neither"
kernel_title=$(sed -n 3p "$kernel_config")
[[ $kernel_title == '# Linux/'* ]] ||
  fail "\`$kernel_config\` is not a kernel's configuration" "give the bzImage.config that came with the kernel"
[[ $kernel_title != *' 4.'* ]] ||
  fail "this is Linux 4, as in nitro-cli's blobs, whose vsock can run out of memory or deadlock under load" \
    "use the 6.6 kernel of aws-nitro-enclaves-sdk-bootstrap; see --help"
[ -n "$nsm" ] || grep -qx CONFIG_NSM=y "$kernel_config" ||
  fail "this kernel has no driver for the Nitro Secure Module" "give its nsm.ko with --nsm"
[ "$(uname -sm)" = "Linux x86_64" ] || fail "the image is for x86-64 Linux" "build it on such a machine"

command -v cargo >/dev/null || fail "Rust is not installed" "install Rust 1.95 or later with rustup"
{ command -v jq && command -v strip && command -v openssl; } >/dev/null || install_packages jq binutils openssl
[ -z "$key" ] || check_signer
[ -n "$binary" ] || "$repo/scripts/setup.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
root=$scratch/root built=$scratch/built
mkdir "$built"

# What is known already is compared first, since compiling may take an hour.
given_inputs >"$built/inputs.lock"
[ -z "$locked" ] || compare_with_lock <(grep -v '^linked ' "$locked") "$built/inputs.lock"
install_eif_build
if [ -z "$binary" ]; then
  compile
  binary=$repo/target/release/por-enclave
  copy_stripped "$repo/target/release/por-relay" "$built/por-relay"
  warn_if_parent_cannot_run "$built/por-relay"
fi
lay_out "$root" "$binary" "$nsm"
linked_inputs >>"$built/inputs.lock"
[ -z "$locked" ] || compare_with_lock "$locked" "$built/inputs.lock"

ramdisk "$root" >"$scratch/ramdisk.cpio"

signing=()
[ -z "$key" ] || signing=(--private-key "$key" --signing-certificate "$certificate")
# The name and the time are not measured. Fixing them makes an unsigned file reproducible too.
"$eif_build" --kernel "$kernel" --kernel_config "$kernel_config" --cmdline "$cmdline" \
  --ramdisk "$scratch/ramdisk.cpio" --name por-enclave --build-time 1970-01-01T00:00:00+00:00 \
  "${signing[@]}" --output "$built/por-enclave.eif" >"$scratch/report" ||
  fail "eif_build failed; the cause is above" "a signing key must be ECDSA, and it and its certificate PEM"
sed -n '/^{/,$p' "$scratch/report" | jq 'del(.HashAlgorithm)' >"$built/pcrs.json"
[ "$(jq -r .PCR0 "$built/pcrs.json")" = "$(expected_pcr0 "$kernel" "$scratch/ramdisk.cpio")" ] ||
  fail "the PCR0 that eif_build reports is not that of the inputs" "delete ${eif_build%/bin/*}, and try again"
# Some versions of eif_build leave the image unsigned, and succeed, if they cannot read the key.
[[ -z $key || $(jq -r .PCR8 "$built/pcrs.json") == "$(openssl x509 -in "$certificate" -outform DER | measure)" ]] ||
  fail "the PCR8 that eif_build reports is not that of the certificate" "a signing key must be ECDSA, in PEM"

mkdir -p "$out"
# An earlier build's relay may not suit this image.
rm -f "$out/por-relay"
mv "$built"/* "$out"
say "wrote $out/por-enclave.eif"
cat "$out/pcrs.json"
