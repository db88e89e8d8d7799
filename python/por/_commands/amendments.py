"""Erasing and correcting rows on the record."""

from .. import results
from .._frames.streams import ArrowStream
from .._program.arguments import (
    DataOption,
    File,
    Key,
    KeyColumns,
    Names,
    Places,
    TableOption,
    given,
    joined,
    joined_keys,
    listed,
)
from .._program.runner import Runner
from ..results.record import decode


class Amendments(Runner):
    def erase(
        self,
        relation: str,
        key: Key | None = None,
        *,
        reason: str,
        keys: File | ArrowStream | None = None,
        cascade: bool = False,
        by: Names | None = None,
        before: Places | None = None,
        key_columns: KeyColumns | None = None,
    ) -> results.RequestedAmendment:
        """`por erase`, of the row with one `key`, or of many, whose `keys` are a table with the key's columns."""
        return self._run(
            results.RequestedAmendment,
            "erase",
            relation,
            *parts(key),
            reason=reason,
            cascade=cascade,
            by=by and joined(by),
            key=joined_keys(key_columns),
            keys=TableOption(keys),
            before=DataOption(before),
        )

    def plan_erasure(
        self,
        relation: str,
        key: Key | None = None,
        *,
        keys: File | ArrowStream | None = None,
        cascade: bool = False,
        by: Names | None = None,
    ) -> results.AmendmentPlan:
        """`por erase --dry-run`: what it would cover."""
        return self._run(
            results.AmendmentPlan,
            "erase",
            relation,
            *parts(key),
            dry_run=True,
            cascade=cascade,
            by=by and joined(by),
            keys=TableOption(keys),
        )

    def correct(
        self,
        relation: str,
        key: Key | None = None,
        *,
        data: Places,
        reason: str,
        keys: File | ArrowStream | None = None,
        by: Names | None = None,
        before: Places | None = None,
        key_columns: KeyColumns | None = None,
    ) -> results.RequestedAmendment:
        """`por correct`: asks that audits expect the values in `data`. The rows are named as for `erase`."""
        return self._run(
            results.RequestedAmendment,
            "correct",
            relation,
            *parts(key),
            reason=reason,
            by=by and joined(by),
            key=joined_keys(key_columns),
            keys=TableOption(keys),
            from_=DataOption(data),
            before=DataOption(before),
        )

    def plan_correction(
        self,
        relation: str,
        key: Key | None = None,
        *,
        data: Places,
        keys: File | ArrowStream | None = None,
        by: Names | None = None,
    ) -> results.AmendmentPlan:
        """`por correct --dry-run`: what it would cover."""
        return self._run(
            results.AmendmentPlan,
            "correct",
            relation,
            *parts(key),
            dry_run=True,
            by=by and joined(by),
            keys=TableOption(keys),
            from_=DataOption(data),
        )

    def amendments(self, exchange: str | None = None) -> list[results.Amendment]:
        """`por amendment list`."""
        return decode(list[results.Amendment], self._json("amendment list", *given(exchange))["amendments"])

    def approve_amendment(self, amendment: str, *, reason: str | None = None) -> results.Amendment:
        """`por amendment approve`: puts it in force, wherever that is up to you."""
        return self._run(results.Amendment, "amendment approve", amendment, reason=reason)

    def refuse_amendment(self, amendment: str, *, reason: str | None = None) -> results.Amendment:
        """`por amendment refuse`: leaves its rows bound as they were."""
        return self._run(results.Amendment, "amendment refuse", amendment, reason=reason)

    def notices(self, exchange: str | None = None, *, all: bool = False) -> list[results.Notice]:
        """`por notice list`: those that await your answer, or `all`. Answer with `erase`, `correct` or `keep_row`."""
        return decode(list[results.Notice], self._json("notice list", *given(exchange), all=all)["notices"])

    def keep_row(self, notice: str, *, reason: str) -> results.Notice:
        """`por notice keep`: answers a notice by keeping the row as it is."""
        return self._run(results.Notice, "notice keep", notice, reason=reason)


def parts(key: Key | None) -> list[object]:
    return [] if key is None else listed(key)
