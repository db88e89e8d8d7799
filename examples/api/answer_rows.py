"""Answers a row audit without `por`, by docs/row-audits.md. Usage: POR_HOME=... answer_rows.py AUDIT_ID DATA_FOLDER

It prints the verdict, and after a rejection each row that the search finds to be missing or changed.
"""

import hashlib
import json
import os
import sys
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import duckdb
import jwt
from answer import call, cell, load
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

Json = dict[str, Any]
Row = tuple[int, bytes]  # Its number, and its cells or its sealed form.

MODULUS = 2**61 - 1
NUMBER_BYTES = 7
SEGMENT_BYTES = 1024 * NUMBER_BYTES
SPANS_IN_A_ROUND = 1024  # At most 8 KiB of sums for each, which keeps a round within the broker's limit on a body.


def main(audit_id: str) -> bool:
    audit = get(f"audits/{audit_id}")
    if audit.get("scheme") != "rows":
        sys.exit("this is not a row audit: use answer.py")
    exchange, nonce = audit["exchange"], bytes.fromhex(audit["nonce"])
    side = next(side for side in get(f"exchanges/{exchange}")["record"]["sides"] if side["side"] == audit["side"])
    if not (side["layout"] or {}).get("keys") or side["rekeys"]:
        sys.exit("this example answers only your own audits, with known key columns and no rekey")

    key, held = row_key(exchange), held_rows(exchange, side, asked_for(audit, side))
    rows = [(number, seal(key, bytes.fromhex(exchange), audit["side"], number, cells)) for number, cells in held]
    if audit["state"] != "rejected":  # Otherwise it goes on with a search that was cut short.
        answer = side["revision"].to_bytes(4) + sums(nonce, rows)
        audit = post(f"audits/{audit_id}/answer", "por-answer", {"audit": audit_id, "answer": answer.hex()})
    print(audit["state"])
    if audit["state"] == "rejected":
        search(audit_id, nonce, rows)
        for row in listed(f"audits/{audit_id}/faults"):
            print(f"{row['fault']} {row['relation']}:{','.join(row['key'])}")
    return bool(audit["state"] == "accepted")


def asked_for(audit: Json, side: Json) -> set[int]:
    if audit["sampled"]:
        return {row["number"] for row in listed(f"audits/{audit['id']}/sample")}
    amended = listed(f"exchanges/{audit['exchange']}/amended-rows")
    erased = {row["number"] for row in amended if row["in_force"] and row["kind"] == "erase"}
    return set(range(sum(part["rows"] for part in side["keeps"]))) - erased


def held_rows(exchange: str, side: Json, numbers: set[int]) -> Iterator[Row]:
    """The canonical cells of those that the data has, by ascending number."""
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(call(f"exchanges/{exchange}/rows"))
        all_ids = duckdb.read_parquet(file.name).fetchall()
    keys, before = side["layout"]["keys"], 0
    for part in side["keeps"]:
        kinds = dict(sorted((column["name"], column["type"]) for column in part["columns"]))
        ids = [row_id[1:] for row_id in all_ids if row_id[0] == part["name"] and before + row_id[1] - 1 in numbers]
        tables = {relation: load(relation, keys[relation], kinds) for relation in {row_id[1] for row_id in ids}}
        for position, relation, key in ids:
            named = zip(keys[relation], key, strict=True)
            if row := tables[relation].get(b"".join(cell(kinds.get(name, "text"), text) for name, text in named)):
                row = row | {"_row": str(position)} if side["side"] == "destination" else row
                yield before + position - 1, b"".join(cell(kind, row[name]) for name, kind in kinds.items())
        before += part["rows"]


def search(audit_id: str, nonce: bytes, rows: list[Row]) -> None:
    def within(span: Json) -> list[Row]:
        return rows[bisect_left(rows, (span["start"],)) : bisect_left(rows, (span["end"],))]

    asked = get(f"audits/{audit_id}/search")
    while spans := asked["spans"][:SPANS_IN_A_ROUND]:
        answer = {"audit": audit_id, "round": asked["round"], "sums": [sums(nonce, within(own)).hex() for own in spans]}
        asked = post(f"audits/{audit_id}/search", "por-search", answer)


def row_key(exchange: str) -> bytes:
    signing_key = load_pem_private_key(own_key(), None)
    seed = signing_key.private_bytes(Encoding.Raw, PrivateFormat.Raw, NoEncryption())
    wrapped = get(f"exchanges/{exchange}/row-key")
    # An Ed25519 key's scalar, which X25519 clamps in the same way.
    wrapping_key = unwrap(wrapped["wrapping_key"], hashlib.sha512(seed).digest()[:32], b"por-wrapping-key-1")
    return unwrap(wrapped["row_key"], wrapping_key, b"por-row-key-1")


def unwrap(wrapped: str, secret: bytes, info: bytes) -> bytes:
    suite = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
    return suite.decrypt(bytes.fromhex(wrapped), X25519PrivateKey.from_private_bytes(secret), info)


def seal(key: bytes, exchange: bytes, side: str, number: int, cells: bytes) -> bytes:
    context = exchange + bytes([side == "destination"]) + number.to_bytes(4)
    return AESGCMSIV(key).encrypt(bytes(12), cells, context) + b"\1"


def segments(sealed: bytes) -> Iterator[list[int]]:
    for start in range(0, len(sealed), SEGMENT_BYTES):
        places = range(start, min(start + SEGMENT_BYTES, len(sealed)), NUMBER_BYTES)
        yield [int.from_bytes(sealed[at : at + NUMBER_BYTES], "little") for at in places]


def sums(nonce: bytes, rows: Iterable[Row]) -> bytes:
    totals: list[int] = []
    for number, sealed in rows:
        for segment, values in enumerate(segments(sealed)):
            weight = int.from_bytes(hashlib.sha256(nonce + number.to_bytes(4) + segment.to_bytes(4)).digest()[:8])
            totals += [0] * (len(values) - len(totals))
            for place, value in enumerate(values):
                totals[place] += weight * value
    return b"".join((total % MODULUS).to_bytes(8) for total in totals)


def own_key() -> bytes:
    return Path(os.environ["POR_HOME"], "key.pem").read_bytes()


def get(path: str) -> Json:
    return dict(json.loads(call(path)))


def post(path: str, typ: str, document: Json) -> Json:
    signed = jwt.encode(document, own_key(), "EdDSA", {"typ": typ})
    return dict(json.loads(call(path, json.dumps({"jws": signed}))))


def listed(path: str) -> Iterator[Json]:
    page = get(f"{path}?limit=50000")
    yield from page["items"]
    while page["next"]:
        page = get(f"{path}?limit=50000&after={page['next']}")
        yield from page["items"]


if __name__ == "__main__":
    sys.tracebacklimit = 0
    if len(sys.argv) != 3 or "POR_HOME" not in os.environ:
        sys.exit(__doc__)
    sys.exit(not main(sys.argv[1]))
