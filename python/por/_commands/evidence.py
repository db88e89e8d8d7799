"""Overviews, witnesses, and verifying what the broker says."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from .. import results
from .._program.arguments import (
    Data,
    DataOption,
    File,
    KeyColumns,
    Names,
    ParametersOption,
    Value,
    joined_keys,
)
from .._program.runner import Runner
from ..results.record import decode


class Evidence(Runner):
    def status(self) -> results.Status:
        """`por status`: what is wrong and what is due."""
        return self._run(results.Status, "status")

    def report(
        self, out: File | None = None, *, contract: str | None = None, format: Literal["html", "csv"] | None = None
    ) -> results.Report:
        """`por report`. It also writes the compliance report to `out`."""
        return self._run(results.Report, "report", out=out, contract=contract, format=format)

    @contextlib.contextmanager
    def console(self, *, listen: str | None = None) -> Iterator[str]:
        """`por console`, for the length of a `with` block, which is given the page's URL."""
        with self._stream(dict[str, Any], "console", listen=listen) as lines:
            yield decode(str, next(lines)["url"])

    def witness(
        self,
        data: Data,
        out: File,
        *,
        contract: File | None = None,
        queries: File | Sequence[File] = (),
        key_columns: KeyColumns | None = None,
        parameters: Mapping[str, Value] | None = None,
        edges: bool = False,
        prov: bool = False,
    ) -> results.Witness:
        """`por witness`: writes the witness and the result of a contract's file, or of files of SQL, with no broker."""
        return self._run(
            results.Witness,
            "witness",
            out=out,
            contract=contract,
            query=queries,
            key=joined_keys(key_columns),
            edges=edges,
            prov=prov,
            param_file=ParametersOption(parameters),
            data=DataOption(data),
        )

    def cut(
        self,
        data: Data,
        dialect: Literal["postgres", "spark", "duckdb"],
        *,
        contract: File | None = None,
        queries: File | Sequence[File] = (),
        key_columns: KeyColumns | None = None,
        parameters: Mapping[str, Value] | None = None,
    ) -> dict[str, str]:
        """`por witness --emit-sql`: a SELECT for each relation, with which your own engine cuts it down for `share`."""
        output = self._json(
            "witness",
            emit_sql=True,
            dialect=dialect,
            contract=contract,
            query=queries,
            key=joined_keys(key_columns),
            param_file=ParametersOption(parameters),
            data=DataOption(data),
        )
        return decode(dict[str, str], output["sql"])

    def functions(self) -> list[results.Function]:
        """`por functions`: the operators and functions that a query may call."""
        return self._run(list[results.Function], "functions")

    def export(self, exchange: str, out: File | None = None) -> Path:
        """`por export`: writes the bundle that `verify` needs."""
        return decode(Path, self._json("export", exchange, out=out)["file"])

    def verify(
        self,
        bundle: File,
        *,
        witness: Data,
        result: Data,
        parameters: Mapping[str, Value] | None = None,
        pcr0: Names = (),
        pcr8: str | None = None,
        cosigners: Names = (),
    ) -> results.Replay:
        """`por verify`: replays an exchange, with no broker. It raises `Refused` if that fails."""
        return self._run(
            results.Replay,
            "verify",
            bundle,
            pcr0=pcr0,
            pcr8=pcr8,
            cosigner=cosigners,
            param_file=ParametersOption(parameters),
            witness=DataOption(witness),
            result=DataOption(result),
        )

    def verify_attestation(self, file: File, *, pcr0: Names, pcr8: str | None = None) -> results.Attestation:
        """`por attestation verify`: checks a stored Nitro document against AWS's root, or raises `Refused`."""
        return self._run(results.Attestation, "attestation verify", file, pcr0=pcr0, pcr8=pcr8)

    def verify_ledgers(self) -> list[results.Ledger]:
        """`por ledger verify`: checks that your ledgers only grew, or raises `Refused`."""
        return decode(list[results.Ledger], self._json("ledger verify")["ledgers"])

    def restores(self) -> list[results.DeclaredRestore]:
        """`por restore list`: the restores of the broker from a backup."""
        return self._run(list[results.DeclaredRestore], "restore list")

    def accept_restore(self, *, dry_run: bool = False, invite: str | None = None) -> results.Loss:
        """`por restore accept`: lists what you lost by the latest restore, hands back your receipts, and goes on."""
        return self._run(results.Loss, "restore accept", dry_run=dry_run, invite=invite)
