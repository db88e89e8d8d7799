"""Joining a broker, and the keys of a party."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from .. import results
from .._program.arguments import (
    File,
    Names,
    TextOperand,
    pair,
)
from .._program.runner import Runner
from ..results.record import decode


class Identity(Runner):
    def join(
        self,
        url: str,
        name: str,
        *,
        invite: str | None = None,
        aws: bool = False,
        key_file: File | None = None,
        unattested: bool = False,
        pcr0: Names = (),
        pcr8: str | None = None,
    ) -> results.Joined:
        """`por join`. A `key_file` from `add_key` is opened with this party's passphrase."""
        return self._run(
            results.Joined,
            "join",
            url,
            name=name,
            invite=invite,
            aws=aws,
            with_=key_file,
            unattested=unattested,
            pcr0=pcr0,
            pcr8=pcr8,
        )

    def parties(self) -> list[results.Member]:
        """`por party list`: everyone who has joined, with fingerprints to compare."""
        return self._run(list[results.Member], "party list")

    def set_attributes(self, party: str, attributes: Mapping[str, str]) -> results.Member:
        """`por party set`, for a regulator. An empty value removes an attribute."""
        return self._run(results.Member, "party set", party, *(pair(*own) for own in attributes.items()))

    def key(self) -> results.PublicKey:
        """`por key`: the main key, which is made if there is none."""
        return self._run(results.PublicKey, "key")

    def keys(self) -> results.Keys:
        """`por key list`, with the revoked ones."""
        return self._run(results.Keys, "key list")

    def rotate_key(self) -> results.PublicKey:
        """`por key rotate`. Contracts, exchanges and audits stay yours."""
        return self._run(results.PublicKey, "key rotate")

    def add_key(
        self, role: Literal["recover", "read", "answer"], out: File, *, passphrase: str | None = None
    ) -> results.PublicKey:
        """`por key add`: makes another key of this party, for `join`."""
        secrets = {"POR_NEW_PASSPHRASE": passphrase}
        return self._run(
            results.PublicKey, "key add", role=role, out=out, passphrase=passphrase is not None, secrets=secrets
        )

    def revoke_key(self, key: File) -> results.Keys:
        """`por key revoke`, of a public key or a key's file."""
        return self._run(results.Keys, "key revoke", key)

    def set_passphrase(self, passphrase: str | None) -> results.PublicKey:
        """`por key passphrase`. None keeps the key in the clear again. This object goes on with the new one."""
        secrets = {"POR_NEW_PASSPHRASE": passphrase}
        key = self._run(results.PublicKey, "key passphrase", remove=passphrase is None, secrets=secrets)
        self._passphrase = passphrase
        return key

    def token(self) -> results.Token:
        """`por token`: a bearer token for the REST API, and the TLS key to pin."""
        return self._run(results.Token, "token")

    def sign_document(self, type: str, document: Mapping[str, Any]) -> str:
        """`por sign`: the JWS of a JSON document, for the REST API."""
        return decode(str, self._json("sign", type, TextOperand(json.dumps(dict(document))))["jws"])
