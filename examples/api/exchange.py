"""A whole exchange without `por`: three parties join, agree, share, receive, and are audited, by docs/api.md.

Usage: exchange.py URL INVITE CONTRACT.toml DATA_FOLDER OUT_FOLDER

DATA_FOLDER has a <relation>.csv for each relation of the contract, and all of it is sent to the broker. The contract has
an auditor, and no policies, parameters or plugins. OUT_FOLDER gets result/, and in homes/ a $POR_HOME for each party.
"""

import hashlib
import http.client
import io
import json
import os
import secrets
import ssl
import subprocess
import sys
import tempfile
import time
import tomllib
import zipfile
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import duckdb
import jwt
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

Json = dict[str, Any]


def main(url: str, invite: str, terms: Json, data: Path, out: Path) -> None:
    broker = Broker(url)
    names = [terms["sender"], terms["destination"], *terms["auditors"]]
    parties = [Party(broker, name, invite, out / "homes" / name) for name in names]
    sender, destination, auditor = parties[:3]

    keys = {party.name: party.public_key for party in parties}
    proposal = {"version": 1, "broker": broker.receipt_key, "terms": terms, "keys": keys}
    contract = sender.post("contracts", "por-contract", proposal)
    destination.post(f"contracts/{contract['id']}/signatures", "por-contract-signature", {"contract": contract["id"]})
    print("contract", contract["id"])

    exchange = share(sender, contract, data)
    print("exchange", exchange)
    receive(destination, exchange, out / "result")
    audit(auditor, exchange, "sender", sender, data)
    audit(auditor, exchange, "destination", destination, out / "result")


def share(sender: "Party", contract: Json, data: Path) -> str:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members, tempfile.NamedTemporaryFile() as file:
        for relation in contract["terms"]["witness"]:
            duckdb.read_csv(str(data / f"{relation}.csv")).write_parquet(file.name)
            members.write(file.name, f"{relation}.parquet")
    body = archive.getvalue()
    request = {"contract": contract["id"], "destination": contract["terms"]["destination"], "manifest": sha256(body)}
    headers = {
        "Content-Type": "application/zip",
        "Por-Signature": sender.sign("por-request", request | contract["digests"]),
    }
    view = json.loads(sender.call("POST", f"contracts/{contract['id']}/exchanges", body, headers))
    while view["state"] == "running":
        time.sleep(0.2)
        view = sender.get(f"exchanges/{view['id']}")
    if view["state"] == "failed":
        sys.exit(json.dumps(view["problem"]))
    return str(view["id"])


def receive(destination: "Party", exchange: str, folder: Path) -> None:
    """Keeps each result as it came, so a row's id is its `_row`."""
    record = destination.get(f"exchanges/{exchange}")["record"]
    if verified(record["receipt"], "por-receipt", destination.broker.receipt_key)["exchange"] != exchange:
        sys.exit("the receipt is for another exchange")
    folder.mkdir()
    lines, keys = ["result,_row,relation,key\n"], {}
    for result in record["results"]:
        name = result["name"]
        (folder / f"{name}.parquet").write_bytes(destination.call("GET", f"exchanges/{exchange}/result/{name}"))
        lines += [f"{name},{row},{name},{row}\n" for row in range(1, result["rows"] + 1)]
        keys[name] = ["_row"]
    mapping = "".join(lines).encode()
    signature = destination.sign("por-mapping", {"exchange": exchange, "sha256": sha256(mapping), "keys": keys})
    headers = {"Content-Type": "text/csv", "Por-Signature": signature}
    destination.call("PUT", f"exchanges/{exchange}/mapping", mapping, headers)


def audit(auditor: "Party", exchange: str, side: str, audited: "Party", data: Path) -> None:
    sides = auditor.get(f"exchanges/{exchange}")["record"]["sides"]
    number = next(own["audits"] for own in sides if own["side"] == side)
    request = {"exchange": exchange, "side": side, "number": number, "expires": expiry()}
    opened = auditor.post(f"exchanges/{exchange}/audits", "por-audit-request", request)
    print(f"audit of the {side}:", end=" ", flush=True)
    script = "answer_rows.py" if opened.get("scheme") == "rows" else "answer.py"
    answer = [sys.executable, str(Path(__file__).with_name(script)), opened["id"], str(data)]
    if subprocess.run(answer, env=os.environ | {"POR_HOME": str(audited.home)}, check=False).returncode:
        sys.exit(1)


class Broker:
    """Trusts the keys that it first meets, as `por join --unattested` does."""

    def __init__(self, url: str) -> None:
        self.url, self.tls_key, nonce = url, "", secrets.token_hex(32)
        jws = json.loads(self.call("GET", f"attestation?nonce={nonce}", None, {}))["jws"]
        self.receipt_key: str = jwt.decode(jws, options={"verify_signature": False})["receipt_key"]
        statement = verified(jws, "por-broker", self.receipt_key)
        if (statement["nonce"], statement["tls_key"]) != (nonce, self.tls_key):
            sys.exit("the broker's statement is not about this connection")

    def call(self, method: str, route: str, body: bytes | None, headers: dict[str, str]) -> bytes:
        # No certificate authority vouches for the broker: the pin does, before anything is sent.
        link = http.client.HTTPSConnection(urlsplit(self.url).netloc, context=ssl._create_unverified_context())
        link.connect()
        key = x509.load_der_x509_certificate(link.sock.getpeercert(binary_form=True) or b"").public_key()
        seen = sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
        self.tls_key = self.tls_key or seen
        if seen != self.tls_key:
            sys.exit("the broker's TLS key is not the pinned one")
        link.request(method, f"/v1/{route}", body, headers)
        reply = link.getresponse()
        content = reply.read()
        link.close()
        return content if reply.status < 300 else sys.exit(content.decode())


class Party:
    """Makes a key, saves it with the pins as `por join` would, and joins."""

    def __init__(self, broker: Broker, name: str, invite: str, home: Path) -> None:
        self.broker, self.name, self.home, self.key = broker, name, home, Ed25519PrivateKey.generate()
        self.public_key = jwt.utils.base64url_encode(self.key.public_key().public_bytes_raw()).decode()
        home.mkdir(mode=0o700, parents=True)
        (home / "key.pem").touch(mode=0o600)
        (home / "key.pem").write_bytes(self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        pins = {"url": broker.url, "name": name, "receipt_key": broker.receipt_key, "tls_key": broker.tls_key}
        (home / "broker.json").write_text(json.dumps(pins))
        self.send("parties", {"name": name, "invite": invite})

    def sign(self, typ: str, document: Json) -> str:
        return jwt.encode(document, self.key, "EdDSA", {"typ": typ})

    def get(self, route: str) -> Json:
        return dict(json.loads(self.call("GET", route)))

    def post(self, route: str, typ: str, document: Json) -> Json:
        return self.send(route, {"jws": self.sign(typ, document)})

    def send(self, route: str, body: Json) -> Json:
        return dict(
            json.loads(self.call("POST", route, json.dumps(body).encode(), {"Content-Type": "application/json"}))
        )

    def call(self, method: str, route: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> bytes:
        claims = {"iss": self.public_key, "aud": self.broker.receipt_key, "exp": int(time.time()) + 300}
        own = {"Authorization": f"Bearer {self.sign('por-token', claims)}", "Por-Vocabulary": "2"}
        return self.broker.call(method, route, body, own | (headers or {}))


def verified(jws: str, typ: str, public_key: str) -> Json:
    if jwt.get_unverified_header(jws)["typ"] != typ:
        sys.exit(f"the document is not a {typ}")
    return jwt.decode(jws, jwt.PyJWK({"kty": "OKP", "crv": "Ed25519", "x": public_key}), ["EdDSA"])


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def expiry() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 300))


if __name__ == "__main__":
    if len(sys.argv) != 6:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2], tomllib.loads(Path(sys.argv[3]).read_text()), Path(sys.argv[4]), Path(sys.argv[5]))
