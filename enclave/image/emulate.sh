#!/usr/bin/env bash
# Boots the image under QEMU's nitro-enclave machine, beside a second guest that runs the relay.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../../scripts/lib.sh"
# shellcheck source=enclave/image/layout.sh
source "$repo/enclave/image/layout.sh"

usage() {
  cat <<'END'
Usage: emulate.sh [--exchange] [--binaries DIR]

Checks that por-enclave boots, gets its settings from por-relay, and refuses QEMU's unsigned attestation,
and that the relay also hears why an image without nsm.ko does not start.

  --exchange      boot emulated-enclave instead, which signs QEMU's attestations and trusts a test's
                  roots, and run an exchange and its audits, on ports 19100 to 19110 of 127.0.0.1
  --binaries DIR  take the programs from a folder like target/debug, and compile none

It needs Debian 12 on x86-64, and neither KVM nor vsock. The first run compiles QEMU.
END
}

# On the parent's loopback. emulated-parties has the first two as well.
api_port=19110 aws_port=19111 stop_port=19112
s3_port=19100
settings='{"version": 1, "region": "eu-west-1", "account": "111122223333", "key_pcr": 0,
  "bucket": "ledgers", "staging_bucket": "staging"}'
access_key=OPERATORFIRST secret_key=first-secret

patience=600
declare -A processes

# Usage: start NAME COMMAND...
start() {
  : >"$1.log"
  "${@:2}" <&0 >>"$1.log" 2>&1 &
  processes[$1]=$!
}

stop_all() {
  { kill -KILL "${processes[@]}" || true; wait; } 2>/dev/null
  processes=()
}

clean_up() {
  local status=$?
  stop_all
  ((status == 0)) || tail -n 20 "$scratch"/*.log >&2 || true
  rm -rf "$scratch"
}

# Usage: await NAME WHAT COMMAND...
# Repeats the command until it succeeds, for as long as that process lives.
await() {
  local deadline=$((SECONDS + patience))
  until "${@:3}"; do
    kill -0 "${processes[$1]}" 2>/dev/null || "${@:3}" || fail "$1 ended before this: $2" "see the logs below"
    ((SECONDS < deadline)) || fail "$patience seconds passed without this: $2" "see the logs below"
    sleep 0.5
  done
  say "$(printf '%4d' "$SECONDS") s  $2"
}

# Usage: await_line NAME WHAT PATTERN
await_line() { await "$1" "$2" grep -q "$3" "$1.log"; }
has_ended() { ! kill -0 "${processes[$1]}" 2>/dev/null; }

# Usage: add_starter ROOT <SCRIPT
# AWS's kernel has these drivers built in, and Debian's has not.
add_starter() {
  install -D /bin/busybox "$1/bin/busybox"
  cp "$emulator"/modules/v*.ko "$1"
  {
    echo '#!/bin/busybox sh'
    printf '/bin/busybox insmod /%s.ko\n' virtio_mmio vsock vmw_vsock_virtio_transport{_common,}
    echo 'export AWS_EC2_METADATA_DISABLED=true'
    if $exchange; then
      cc -shared -fPIC -o "$1/short-sends.so" "$repo/enclave/image/short-sends.c"
      echo 'export LD_PRELOAD=/short-sends.so'
    fi
    cat
  } >"$1/start"
}

# socat stands in for nitro-cli, which returns the heartbeat, and for a network, by way of the backend's sockets.
make_parent() {
  local host routes=
  for host in ledgers.s3 staging.s3 kms sts; do
    routes+=" --route $host.eu-west-1.amazonaws.com=127.0.0.1:$aws_port"
  done
  lay_out parent "$binaries/por-relay"
  mv parent/init parent/por-relay
  cp "$(command -v socat)" settings.json parent
  add_libraries parent parent/socat
  add_starter parent <<END
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
ip link set lo up
/socat VSOCK-LISTEN:9000 PIPE &
/socat VSOCK-LISTEN:$api_port,fork TCP:127.0.0.1:$api_port &
/socat TCP-LISTEN:$aws_port,bind=127.0.0.1,fork VSOCK-CONNECT:2:$aws_port &
AWS_ACCESS_KEY_ID=$access_key AWS_SECRET_ACCESS_KEY=$secret_key \
  /por-relay --settings /settings.json --cid 16 --listen 127.0.0.1:$api_port $routes &
relay=\$!
{ /socat -u VSOCK-LISTEN:$stop_port /dev/null && kill \$relay; } &
until netstat -ltn 2>/dev/null | grep -q :$api_port; do sleep 1; done
echo "the parent is ready"
wait \$relay
echo "the relay exited with \$?"
# The enclave may still be closing its connections.
sleep 600
END
  ramdisk parent >parent.cpio
}

# Usage: make_image PROGRAM [NSM.KO]
# What only the emulator needs goes into a second ramdisk, so that the first is what build.sh would make.
make_image() {
  lay_out image "$binaries/$1" "${2-}"
  ramdisk image >image.cpio
  add_starter extra <<<'exec /init "$@"'
  ramdisk extra >extra.cpio
  printf %s "$cmdline" >cmdline
  # QEMU needs none of the metadata that eif_build adds.
  python3 - "$emulator/bzImage" cmdline image.cpio extra.cpio >image.eif <<'END'
import struct, sys, zlib
offsets, sizes, body = [0] * 32, [0] * 32, bytearray()
for index, (kind, name) in enumerate(zip([1, 2, 3, 3], sys.argv[1:])):
    section = open(name, "rb").read()
    offsets[index], sizes[index] = 548 + len(body), len(section)
    body += struct.pack(">HHQ", kind, 0, len(section)) + section
head = struct.pack(">4sHHQQHH64QI", b".eif", 4, 0, 0, 0, 0, 4, *offsets, *sizes, 0)
sys.stdout.buffer.writelines([head, struct.pack(">I", zlib.crc32(body, zlib.crc32(head))), body])
END
}

# Usage: boot PROGRAM [NSM.KO]
# The backend gives the host CID 2, and an enclave dials 3. Hence a guest for the parent.
boot() {
  local qemu=("$emulator/qemu" -L "$emulator/firmware" -accel tcg -cpu max -nographic -no-reboot) options
  # On a busy machine the kernel cannot measure its clock.
  options="rdinit=/start quiet panic=-1 tsc_early_khz=$(awk '/MHz/ {printf "%d", $4 * 1000; exit}' /proc/cpuinfo)"
  make_parent
  start backend "$emulator/vhost-device-vsock" --vm guest-cid=3,socket=parent.vhost,uds-path=parent.vsock \
    --vm guest-cid=16,socket=enclave.vhost,uds-path=enclave.vsock </dev/null
  await backend "the vsock backend listens" test -S parent.vhost -a -S enclave.vhost
  start parent "${qemu[@]}" -M microvm,memory-backend=m -m 512M -object memory-backend-memfd,id=m,size=512M,share=on \
    -chardev socket,id=c,path=parent.vhost -device vhost-user-vsock-device,chardev=c \
    -kernel "$emulator/bzImage" -initrd parent.cpio -append "console=ttyS0 reboot=k $options" </dev/null
  make_image "$@"
  await_line parent "the relay listens" "the parent is ready"
  # Debian's kernel finds the devices only through ACPI, which a real enclave lacks.
  start enclave "${qemu[@]}" -M nitro-enclave,vsock=c,acpi=on -m 4G -chardev socket,id=c,path=enclave.vhost \
    -kernel image.eif -append "$options" </dev/null
}

s3() {
  curl -fs -o /dev/null --noproxy '*' --aws-sigv4 aws:amz:eu-west-1:s3 -u "$access_key:$secret_key" \
    -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' -H 'content-type: text/plain' "${@:2}" "http://127.0.0.1:$s3_port/$1"
}

# The server makes buckets before it can store anything in them.
make_bucket() { s3 "$1" -X PUT -d '' || true; s3 "$1/ready" -X PUT -d ready && s3 "$1/ready" -X DELETE; }

start_s3() {
  local port=$s3_port ports=() name weed
  weed=$("$repo/scripts/s3-server.sh")
  for name in {s3,master,volume,filer}.port{,.grpc}; do
    if (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; then fail "port $port is in use" "end what listens there"; fi
    ports+=("-$name=$((port++))")
  done
  # Later versions serve this too, on a fixed port.
  if grep -q s3.port.lance < <("$weed" server -h 2>&1); then ports+=(-s3.port.lance=0); fi
  jq -n --arg id "$access_key" --arg secret "$secret_key" \
    '{identities: [{name: $id, credentials: [{accessKey: $id, secretKey: $secret}], actions: ["Admin"]}]}' >s3.json
  mkdir s3
  WEED_MASTER_VOLUME_GROWTH_COPY_1=1 start s3 "$weed" server -dir=s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 \
    -master.telemetry=false -master.peers=none -master.volumeSizeLimitMB=512 -volume.max=10 -volume.minFreeSpace=0 \
    -s3 -s3.ip.bind=127.0.0.1 -s3.config=s3.json -s3.port.iceberg=0 -s3.domainName=s3.eu-west-1.amazonaws.com \
    "${ports[@]}" </dev/null
  for name in ledgers staging; do await s3 "S3 has the bucket $name" make_bucket "$name"; done
}

# Usage: check_refusal REASON [NSM.KO]
check_refusal() {
  boot por-enclave "${2-}"
  await enclave "the enclave has ended" has_ended enclave
  patience=30 await_line parent "the relay has ended" "the relay exited with"
  if ! grep "^error: .*$1" parent.log || ! grep -q "exited with 1" parent.log; then
    fail "the relay did not fail with: $1" "see the logs below"
  fi
  if grep -q "Kernel panic" enclave.log; then fail "the enclave did not shut down" "see the logs below"; fi
  stop_all
  rm -r {parent,enclave}.v* parent image extra
}

check_exchange() {
  local invite
  start_s3
  mkfifo orders
  exec 3<>orders
  start parties "$binaries/examples/emulated-parties" "$repo/examples/clinic" "127.0.0.1:$s3_port" <&3
  await_line parties "KMS's double listens" "^ready"
  boot emulated-enclave "$nsm"
  await enclave "the broker listens" grep -q '"invite"' parent.log
  invite=$(grep '"invite"' parent.log | jq -r .invite)
  echo "$(expected_pcr0 "$emulator/bzImage" image.cpio extra.cpio) $invite" >&3
  await_line parties "the parties have checked PCR0, and joined" "^joined"
  await_line parties "the clinic has shared, and the lab received" "^received"
  await_line parties "two audits are accepted, and one of altered data is rejected" "^audited"
  echo "CONNECT $stop_port" | socat -t 5 - UNIX-CONNECT:parent.vsock >/dev/null
  await_line parent "the relay has ended" "the relay exited with"
  grep -q "exited with 0" parent.log || fail "the broker did not stop gracefully" "see the logs below"
  await enclave "the enclave has ended" has_ended enclave
}

exchange=false binaries=
while (($#)); do
  case $1 in
    --exchange) exchange=true ;;
    --binaries)
      [ -d "${2-}" ] || fail "--binaries needs a folder" "see --help"
      binaries=$(realpath "$2") && shift
      ;;
    -h | --help) usage && exit ;;
    *) fail "unknown option \`$1\`" "see --help" ;;
  esac
  shift
done

install_packages binutils busybox-static curl gcc jq libc6-dev python3 socat
emulator=$("$repo/enclave/image/build-emulator.sh")
nsm=$emulator/modules/nsm.ko
if [ -z "$binaries" ]; then
  "$repo/scripts/setup.sh"
  targets=(--bin por-relay --bin por-enclave)
  if $exchange; then targets+=(--bin emulated-enclave --example emulated-parties); fi
  forget_other_checkouts
  (cd "$repo" && cargo build --locked --release --workspace "${targets[@]}" --target-dir target)
  binaries=$repo/target/release
fi

scratch=$(mktemp -d)
trap clean_up EXIT
trap "exit 1" INT TERM
cd "$scratch"
echo "$settings" >settings.json
SECONDS=0
if $exchange; then
  check_exchange
else
  check_refusal "not a Nitro attestation document" "$nsm"
  check_refusal "random source"
fi
echo passed
