"""What a built checkout offers, each part gathered when it is first asked for."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from . import flags, scenario
from .outputs import Json
from .stage import Stage

RELEASES = Path(__file__).with_name("releases")
REPOSITORY = Path(__file__).resolve().parents[2]


def texts(folder: Path, pattern: str) -> dict[str, str]:
    return {str(path.relative_to(folder)): path.read_text() for path in sorted(folder.rglob(pattern))}


@dataclass
class Offer:
    checkout: Path

    @cached_property
    def stage(self) -> Stage:
        os.environ["POR"] = str(self.checkout / "target/debug/por")
        return Stage(self.checkout / "target/guests/wasm32-wasip2/release")

    @cached_property
    def openapi(self) -> Json:
        return self.stage.openapi()

    @cached_property
    def outputs(self) -> dict[str, Json]:
        # The scenario ends by stopping the broker.
        _ = self.openapi
        scenario.play(self.stage)
        return self.stage.steps

    @cached_property
    def flags(self) -> dict[str, Json]:
        return flags.of_programs(self.checkout / "target/debug")

    @property
    def wit(self) -> dict[str, str]:
        return texts(self.checkout / "wit", "*.wit")

    @property
    def schema(self) -> str:
        return (self.checkout / "policies/schema.cedarschema").read_text()

    @property
    def policies(self) -> str:
        return "\n".join(texts(self.checkout / "policies", "*.cedar").values())
