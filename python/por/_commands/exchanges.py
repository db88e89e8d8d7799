"""Sharing, receiving, and exchanges afterwards."""

import shutil
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .. import results
from .._frames.streams import ArrowStream
from .._program.arguments import (
    Data,
    DataOption,
    File,
    KeyColumns,
    ParametersOption,
    Places,
    TableOption,
    Value,
    joined_keys,
)
from .._program.messages import warn
from .._program.places import saved_result
from .._program.runner import Runner
from ..errors import PorNote, Refused
from ..results.record import decode

FETCHED = "fetched"


class Exchanges(Runner):
    def share(
        self, contract: str, data: Data, *, parameters: Mapping[str, Value] | None = None, as_is: bool = False
    ) -> results.Shared:
        """`por share`: runs the contract's queries, and publishes the result. The witness is saved in the home."""
        shared = self._run(
            results.Shared,
            "share",
            contract,
            as_is=as_is,
            param_file=ParametersOption(parameters),
            from_=DataOption(data),
        )
        if shared.record:
            for own in shared.record.objections:
                warn(f"the pack `{own.pack}` objects, by its rule `{own.rule}`: {own.reason}\nhelp: {own.remedy}")
            for name in shared.record.suppressed:
                warn(f"rows of `{name}` that too few are behind were left out", PorNote)
        return shared

    def fetch(self, exchange: str) -> dict[str, pa.Table]:
        """The verified results, by name. The column `_row` numbers their rows. Then `finalize` or `receive`.

        A copy stays in the home. Audits are answered from it, and approved amendments are applied to it.
        """
        known = self.exchange(exchange)
        if known.record is None:
            raise Refused(f"exchange {known.id:.12} is {known.state}, and has no result", "see `exchange()`")
        own = self._fetched(known.id)
        folder = saved_result(self.home, known.id)
        is_amended = any(side.revision for side in known.record.sides if side.side == "destination")
        if known.state == "published" and not is_amended:
            # `por` keeps one copy up to date, so a second would hold on to erased rows.
            folder = folder or own
            self._download(known.id, folder)
        elif folder is None or folder.resolve() != own.resolve():
            raise Refused(
                f"exchange {known.id:.12} is {'amended' if is_amended else known.state}, and `fetch` has no copy of it",
                f"its destination can read the rows from {f'`{folder}`' if folder else 'where it stored them'}",
            )
        return {
            result.name: pq.ParquetFile(folder / f"{result.name}.parquet").read() for result in known.record.results
        }

    def receive(
        self,
        exchange: str,
        *,
        into: File | None = None,
        out: File | None = None,
        key_columns: KeyColumns | None = None,
        append: bool = False,
    ) -> results.Received:
        """`por receive`: inserts the results `into` a store and finalizes, or only writes them to the folder `out`."""
        received = self._run(
            results.Received,
            "receive",
            exchange,
            into=DataOption(into),
            out=out,
            key=joined_keys(key_columns),
            append=append,
        )
        self._drop_replaced_copy(received.id)
        return received

    def receive_all(
        self,
        *,
        into: File | None = None,
        out: File | None = None,
        contract: str | None = None,
        key_columns: KeyColumns | None = None,
        append: bool = False,
    ) -> list[results.Received]:
        """`por receive --all`. One failure stops nothing else, and is raised at the end."""
        try:
            output = self._json(
                "receive",
                all=True,
                contract=contract,
                into=DataOption(into),
                out=out,
                key=joined_keys(key_columns),
                append=append,
            )
        finally:
            for folder in self.home.glob(f"{FETCHED}/*"):
                self._drop_replaced_copy(folder.name)
        return decode(list[results.Received], output["exchanges"])

    def finalize(
        self,
        exchange: str,
        mapping: File | ArrowStream,
        data: Places | None = None,
        *,
        key_columns: KeyColumns | None = None,
    ) -> results.Exchange:
        """`por finalize`: says where each row is stored, after making sure of that in `data` if it is given.

        The mapping has the columns `result`, `_row`, `relation` and `key`. Later answers come from that data if it is a
        path or a URL, and otherwise from the copy that `fetch` has saved.
        """
        return self._run(
            results.Exchange,
            "finalize",
            exchange,
            key=joined_keys(key_columns),
            mapping=TableOption(mapping),
            from_=DataOption(data),
        )

    def exchange(self, exchange: str) -> results.Exchange:
        """`por exchange show`, which also verifies and keeps the latest receipt."""
        return self._run(results.Exchange, "exchange show", exchange)

    def exchanges(self, *, contract: str | None = None) -> list[results.Exchange]:
        """`por exchange list`."""
        return self._run(list[results.Exchange], "exchange list", contract=contract)

    def hold(self, exchange: str) -> results.Exchange:
        """`por exchange hold`: an auditor's legal hold, which keeps the obligation past its end."""
        return self._run(results.Exchange, "exchange hold", exchange)

    def release(self, exchange: str) -> results.Exchange:
        """`por exchange release`: lifts your legal hold."""
        return self._run(results.Exchange, "exchange release", exchange)

    def destroy(self, exchange: str) -> results.Exchange:
        """`por exchange destroy`: deletes, at the broker, the key of an exchange whose retention has ended."""
        return self._run(results.Exchange, "exchange destroy", exchange)

    def _fetched(self, exchange: str) -> Path:
        return self.home / FETCHED / exchange

    def _download(self, exchange: str, folder: Path) -> None:
        is_new = not folder.exists()
        try:
            if is_new:
                folder.parent.mkdir(mode=0o700, exist_ok=True)
            self._json("receive", exchange, out=folder)
        except BaseException:
            if is_new and saved_result(self.home, exchange) is None:
                shutil.rmtree(folder, ignore_errors=True)
            raise

    def _drop_replaced_copy(self, exchange: str) -> None:
        """Once `out` has taken its place, no erasure would reach it."""
        own, current = self._fetched(exchange), saved_result(self.home, exchange)
        # A copy of a home goes on naming the folder in its original, and nothing has replaced its own.
        if own.exists() and current and f"/{FETCHED}/{exchange}" not in str(current.resolve()):
            shutil.rmtree(own)
