"""Drafting, checking and signing contracts."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from .. import results
from .._program.arguments import Data, DataOption, File, KeyColumns, Names, ParametersOption, Value, joined_keys
from .._program.messages import warn
from .._program.runner import Runner

Warned = TypeVar("Warned", results.Contract, results.ContractCheck)


class Contracts(Runner):
    def draft_contract(
        self,
        data: Data,
        queries: File | Sequence[File] = (),
        *,
        policy: File | None = None,
        name: str | None = None,
        sender: str | None = None,
        destination: str | None = None,
        auditors: Names = (),
        parameter_types: Mapping[str, str] | None = None,
        key_columns: KeyColumns | None = None,
        out: File | None = None,
    ) -> results.Draft:
        """`por contract new`. Each query is a file of SQL, after which its result is named."""
        return self._run(
            results.Draft,
            "contract new",
            query=queries,
            policy=policy,
            name=name,
            sender=sender,
            destination=destination,
            auditor=auditors,
            param=parameter_types,
            key=joined_keys(key_columns),
            out=out,
            data=DataOption(data),
        )

    def check_contract(
        self,
        contract: File,
        data: Data | None = None,
        *,
        policies: File | Sequence[File] = (),
        parameters: Mapping[str, Value] | None = None,
    ) -> results.ContractCheck:
        """`por contract check`, of a file or a proposed contract. It raises `Refused` unless all is allowed."""
        check = self._run(
            results.ContractCheck,
            "contract check",
            contract,
            policy=policies,
            param_file=ParametersOption(parameters),
            data=DataOption(data),
        )
        for own in check.changes or []:
            warn(f"the query `{own.query}` no longer means what it did when it was signed; see `changes`")
        return with_warnings(check)

    def propose_contract(self, file: File) -> results.Contract:
        """`por contract propose`, which signs it."""
        return with_warnings(self._run(results.Contract, "contract propose", file))

    def sign_contract(self, contract: str) -> results.Contract:
        """`por contract sign`. Compare the fingerprints of `parties` with those that you were given first."""
        return with_warnings(self._run(results.Contract, "contract sign", contract))

    def contract(self, contract: str) -> results.Contract:
        """`por contract show`."""
        return with_warnings(self._run(results.Contract, "contract show", contract))

    def contracts(self) -> list[results.Contract]:
        """`por contract list`."""
        return self._run(list[results.Contract], "contract list")

    def end_contract(self, contract: str) -> results.Contract:
        """`por contract end`: stops further exchanges. Those already made stay bound."""
        return self._run(results.Contract, "contract end", contract)


def with_warnings(result: Warned) -> Warned:
    """With `--json`, these are not on standard error."""
    for warning in result.warnings:
        warn(warning)
    return result
