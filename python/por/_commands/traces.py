"""Following a row from party to party."""

from typing import Any, Literal

from .. import results
from .._program.arguments import DataOption, File, Key, Places, given, listed
from .._program.runner import Runner


class Traces(Runner):
    def trace(
        self,
        direction: Literal["forward", "backward"],
        party: str,
        relation: str,
        key: Key,
        *,
        prov: File | None = None,
    ) -> results.Trace:
        """`por trace`: where a row went, or came from. It also writes W3C PROV-JSON to `prov`."""
        return self._run(results.Trace, "trace", direction, party, relation, *listed(key), prov=prov)

    def holds(self, relation: str, key: Key) -> results.Holds:
        """`por holds`: the contracts that still bind one of your rows."""
        return self._run(results.Holds, "holds", relation, *listed(key))

    def person(self, relation: str, key: Key, *, party: str | None = None, out: File | None = None) -> results.Person:
        """`por person`: who got one person's data, and what binds it. It also writes a page to `out`."""
        return self._run(results.Person, "person", relation, *listed(key), party=party, out=out)

    def link(
        self, exchange: str, result: str, row: int, data: Places, *, identifier: str | None = None
    ) -> results.Link:
        """`por link`: the identifiers behind the result row with this `_row`."""
        return self._run(results.Link, "link", exchange, result, row, identifier=identifier, from_=DataOption(data))

    def lineage(self, exchange: str | None = None) -> list[dict[str, Any]]:
        """`por exchange lineage`: OpenLineage events, as the JSON that its servers take."""
        return self._run(list[dict[str, Any]], "exchange lineage", *given(exchange))
