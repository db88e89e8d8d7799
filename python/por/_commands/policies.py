"""Writing, publishing and mandating policy packs."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from .. import results
from .._program.arguments import File, Names
from .._program.runner import Runner
from ..errors import UsageError
from ..results.record import decode


class Policies(Runner):
    def policies(self) -> results.Policies:
        """`por policy list`: the packs, and who mandates each."""
        return self._run(results.Policies, "policy list")

    def policy(self, name: str) -> results.PublishedPack:
        """`por policy show`, by a pack's name or its digest."""
        return self._run(results.PublishedPack, "policy show", name)

    def policy_schema(self) -> str:
        """`por policy schema`: the Cedar schema."""
        return decode(str, self._json("policy schema")["schema"])

    def new_policy(self, folder: File) -> Path:
        """`por policy new`: makes a small pack to start from."""
        return decode(Path, self._json("policy new", folder)["dir"])

    def check_policy(self, file: File) -> int:
        """`por policy check`: the number of rules in a Cedar file or a pack. It raises `Refused` if one is invalid."""
        return decode(int, self._json("policy check", file)["rules"])

    def test_policy(self, folder: File) -> results.PolicyTests:
        """`por policy test`."""
        return self._run(results.PolicyTests, "policy test", folder)

    def policy_impact(self, folder: File) -> results.Impact:
        """`por policy impact`: the contracts under a regulator's mandate that this version would stop."""
        return self._run(results.Impact, "policy impact", folder)

    def publish_policy(self, folder: File) -> results.PublishedPack:
        """`por policy publish`, for a regulator."""
        return self._run(results.PublishedPack, "policy publish", folder)

    def mandate(
        self,
        pack: str,
        *,
        parties: Names | None = None,
        where: Mapping[str, str] | None = None,
        starts: date | str | None = None,
        oversight: bool = False,
        shipped: bool = False,
    ) -> results.Mandate:
        """`por policy mandate`, for the `parties`, for those with the attributes in `where`, or else for all."""
        if any(own is not None and not own for own in [parties, where]):
            raise UsageError("no party is chosen", "name some, or leave `parties` and `where` out to bind all")
        return self._run(
            results.Mandate,
            "policy mandate",
            pack,
            party=parties,
            where=where,
            from_=starts,
            oversight=oversight,
            shipped=shipped,
        )

    def lift_mandate(self, pack: str) -> results.Mandate:
        """`por policy mandate --lift`: ends all your mandates of a pack."""
        return self._run(results.Mandate, "policy mandate", pack, lift=True)
