"""Answers an audit without `por`, by docs/canonical-encoding.md. Usage: POR_HOME=... answer.py AUDIT_ID DATA_FOLDER"""

import datetime
import hashlib
import http.client
import json
import os
import re
import ssl
import struct
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import duckdb
import jwt


def call(path: str, body: str | None = None) -> bytes:
    home, okp = Path(os.environ["POR_HOME"]), jwt.algorithms.OKPAlgorithm()
    broker, key = json.loads((home / "broker.json").read_text()), (home / "key.pem").read_text()
    link = http.client.HTTPSConnection(broker["url"].split("/")[2], context=ssl._create_unverified_context())
    link.connect()
    der, pin = link.sock.getpeercert(binary_form=True) or b"", broker["tls_key"]
    for step, tag in enumerate(b"\x30\x30\xa0\x02\x30\x30\x30\x30\x30"):  # Enter two sequences; the key is field 7.
        end = (start := 2 + max(der[1] - 0x80, 0)) + (int.from_bytes(der[2:start]) or der[1])
        if der[0] != tag or der[1] == 0x80 or (step == 8 and hashlib.sha256(der[:end]).hexdigest() != pin):
            sys.exit("the broker's TLS key is not the pinned one")
        der = der[start if step < 2 else end :]
    claims = {"iss": okp.to_jwk(okp.prepare_key(key), True)["x"], "exp": int(datetime.datetime.now().timestamp()) + 300}
    token = "Bearer " + jwt.encode(claims | {"aud": broker["receipt_key"]}, key, "EdDSA", {"typ": "por-token"})
    link.request("POST" if body else "GET", f"/v1/{path}", body, {"Authorization": token, "Por-Vocabulary": "2"})
    return reply.read() if (reply := link.getresponse()).status == 200 else sys.exit(reply.read().decode())


def count(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + count(number >> 7)


def cell(kind: str, text: str | None) -> bytes:
    if text is None:
        return b"\0"
    if kind == "bool":
        return bytes([1, ["false", "true"].index(text.lower())])
    if kind == "float":
        return b"\1" + struct.pack(">d", float(text.lower().replace("-nan", "nan")))
    if kind in ("text", "bytes"):
        data = bytes.fromhex(text[2:]) if kind == "bytes" and text[:2] == "\\x" else text.encode()
        return b"\1" + count(len(data)) + data
    if kind.startswith(("date", "timestamp")):
        moment = datetime.datetime.fromisoformat(re.sub(r"\.\d+", "", text))  # It would drop nanoseconds.
        exact = Fraction(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())
        exact += sum(map(Fraction, re.findall(r"\.\d+", text)))
        exact *= Fraction(1, 86400) if kind == "date" else {"ms": 10**3, "us": 10**6, "ns": 10**9}[kind[-3:-1]]
    elif number := re.fullmatch(r"int|decimal\(\d+,(\d+)\)", kind):
        exact = Fraction(text) * 10 ** int(number[1] or 0)
    else:
        sys.exit(f"this example cannot encode {kind}: use `por audit answer`")
    whole = exact.numerator if exact.denominator == 1 else sys.exit(f"a value cannot be read as {kind} without loss")
    return b"\1" + count(2 * whole if whole >= 0 else -2 * whole - 1)


def load(relation: str, key: list[str], kinds: dict[str, str]) -> dict[bytes, dict[str, str | None]]:
    csv = None if (path := Path(sys.argv[2], f"{relation}.parquet")).exists() else str(path.with_suffix(".csv"))
    table = duckdb.read_csv(csv, all_varchar=True, allow_quoted_nulls=False) if csv else duckdb.read_parquet(str(path))
    texts = (f"'\\x' || lower(hex(#{n}))" if t == "BLOB" else f"#{n}::TEXT" for n, t in enumerate(table.types, 1))
    rows = (dict(zip(table.columns, row, strict=True)) for row in table.project(",".join(texts)).fetchall())
    return {b"".join(cell(kinds.get(name, "text"), row[name]) for name in key): row for row in rows}


if __name__ == "__main__":
    sys.tracebacklimit = 0
    if len(sys.argv) != 3 or "POR_HOME" not in os.environ:
        sys.exit(__doc__)
    audit, secret = json.loads(call(f"audits/{sys.argv[1]}")), Path(os.environ["POR_HOME"], "key.pem").read_text()
    view = json.loads(call(f"exchanges/{audit['exchange']}"))
    side = next(side for side in view["record"]["sides"] if side["side"] == audit["side"])
    verifier = json.loads(call(f"contracts/{view['contract']}"))["terms"]["audit"].get("verifier")
    if not (keys := (side["layout"] or {}).get("keys")) or side["rekeys"] or verifier:
        sys.exit("this example answers only your own audits, with known key columns, no rekey and no verifier plugin")
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(call(f"exchanges/{view['id']}/rows"))
        parts, all_ids = side["keeps"], duckdb.read_parquet(file.name).fetchall()
    state = hashlib.sha256(bytes.fromhex(view["id"] + audit["nonce"]) + b"por-canonical-1\n" + count(len(parts)))
    for part in parts:
        kinds = dict(sorted((column["name"], column["type"]) for column in part["columns"]))
        header = b"".join(cell("text", word)[1:] for pair in kinds.items() for word in pair)
        state.update(cell("text", part["name"])[1:] + count(len(kinds)) + header + count(part["rows"]))
        ids = [row_id[1:] for row_id in all_ids if row_id[0] == part["name"]]  # They come in canonical order.
        tables = {relation: load(relation, keys[relation], kinds) for relation in {row_id[1] for row_id in ids}}
        for position, relation, key in ids:
            wanted = b"".join(map(cell, (kinds.get(name, "text") for name in keys[relation]), key))
            row = tables[relation].get(wanted) or sys.exit(f"{relation} lacks the row {key}")
            row = row | {"_row": str(position)} if audit["side"] == "destination" else row
            state.update(b"".join(cell(kind, row[name]) for name, kind in kinds.items()))
    signed = jwt.encode({"audit": audit["id"], "answer": state.hexdigest()}, secret, "EdDSA", {"typ": "por-answer"})
    print(verdict := json.loads(call(f"audits/{audit['id']}/answer", json.dumps({"jws": signed})))["state"])
    sys.exit(verdict != "accepted")
