"""Audits, and staying able to pass them."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Literal

from .. import results
from .._frames.streams import ArrowStream
from .._program.arguments import DataOption, File, KeyColumns, Places, TableOption, given, joined_keys
from .._program.runner import Runner
from ..results.record import Side, decode


class Audits(Runner):
    def open_audit(self, exchange: str, *, side: Side = "sender", sample: int | None = None) -> results.Audit:
        """`por audit open`, for an auditor. With `sample`, it asks for only so many random rows."""
        return self._run(results.Audit, "audit open", exchange, side=side, sample=sample)

    def open_all_audits(
        self, *, contract: str | None = None, side: Side | None = None, sample: int | None = None
    ) -> list[results.Audit]:
        """`por audit open --all`, by default of both sides. One failure stops nothing else, and is raised at the end."""
        return decode(
            list[results.Audit],
            self._json("audit open", all=True, contract=contract, side=side, sample=sample)["audits"],
        )

    def answer(
        self, audit: str, data: Places | None = None, *, key_columns: KeyColumns | None = None
    ) -> results.Answer:
        """`por audit answer`, by default from the saved copy or from where `receive` put the result.

        A rejection is a result whose `accepted` is false. It stays on record, so try doubtful data with `check` first.
        """
        return self._run(results.Answer, "audit answer", audit, key=joined_keys(key_columns), from_=DataOption(data))

    def answer_all(
        self, data: Places | None = None, *, contract: str | None = None, key_columns: KeyColumns | None = None
    ) -> results.Answers:
        """`por audit answer --all`. An audit that cannot be answered stops no other, and is raised at the end."""
        return self._run(
            results.Answers,
            "audit answer",
            all=True,
            contract=contract,
            key=joined_keys(key_columns),
            from_=DataOption(data),
        )

    def audit(self, audit: str) -> results.Audit:
        """`por audit show`."""
        return self._run(results.Audit, "audit show", audit)

    def audits(self, exchange: str | None = None) -> list[results.Audit]:
        """`por audit list`: those of an exchange, or else all that are open."""
        return self._run(list[results.Audit], "audit list", *given(exchange))

    def close_anomaly(self, exchange: str, *, side: Side, reason: str) -> results.Exchange:
        """`por anomaly close`, for an auditor, once a later audit of every row has been accepted."""
        return self._run(results.Exchange, "anomaly close", exchange, side=side, reason=reason)

    def check(
        self, data: Places, *, exchange: str | None = None, key_columns: KeyColumns | None = None
    ) -> results.Check:
        """`por check`: whether the data would pass its audits. It leaves no record."""
        return self._run(results.Check, "check", *given(exchange), key=joined_keys(key_columns), from_=DataOption(data))

    def refill(
        self,
        exchange: str,
        data: Places | None = None,
        *,
        scheme: Literal["rows"] | None = None,
        key_columns: KeyColumns | None = None,
    ) -> results.Exchange:
        """`por refill`: presents the data again, for more challenges or to move to row audits."""
        return self._run(
            results.Exchange, "refill", exchange, scheme=scheme, key=joined_keys(key_columns), from_=DataOption(data)
        )

    def rekey(
        self,
        data: Places,
        *,
        exchange: str | None = None,
        relations: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        references: Mapping[str, str] | None = None,
        mapping: File | ArrowStream | None = None,
        key_columns: KeyColumns | None = None,
    ) -> list[results.Rekeyed]:
        """`por rekey`: records new names and keys. A column is named as `relation.column`.

        The mapping has the columns `relation`, `old` and `new`. If the data is frames, later answers need them again.
        """
        output = self._json(
            "rekey",
            *given(exchange),
            relation=relations,
            column=columns,
            reference=references,
            key=joined_keys(key_columns),
            mapping=TableOption(mapping),
            from_=DataOption(data),
        )
        return decode(list[results.Rekeyed], output["exchanges"])

    def agent_once(
        self,
        data: Places | None = None,
        *,
        key_columns: KeyColumns | None = None,
        webhook: str | None = None,
        on_anomaly: str | None = None,
    ) -> list[results.AgentEvent]:
        """`por agent --once`. It sends no answer that would fail, and raises at the end if anything went wrong.

        `on_anomaly` is a command for the shell.
        """
        return self._run(
            list[results.AgentEvent],
            "agent",
            once=True,
            on_anomaly=on_anomaly,
            key=joined_keys(key_columns),
            from_=DataOption(data),
            secrets={"POR_WEBHOOK": webhook},
        )

    def agent(
        self,
        data: Places | None = None,
        *,
        every: str | None = None,
        key_columns: KeyColumns | None = None,
        webhook: str | None = None,
        on_anomaly: str | None = None,
    ) -> AbstractContextManager[Iterator[results.AgentEvent]]:
        """`por agent`, for the length of a `with` block. Keep reading its events, or in the end it waits for you."""
        return self._stream(
            results.AgentEvent,
            "agent",
            every=every,
            on_anomaly=on_anomaly,
            key=joined_keys(key_columns),
            from_=DataOption(data),
            secrets={"POR_WEBHOOK": webhook},
        )
