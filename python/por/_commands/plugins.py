"""Writing, trying and publishing plugins."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from .. import results
from .._program.arguments import (
    Data,
    DataOption,
    File,
    ParametersOption,
    Value,
)
from .._program.runner import Runner
from ..results.record import decode


class Plugins(Runner):
    def new_plugin(self, folder: File, *, language: Literal["rust", "python", "javascript"] = "rust") -> Path:
        """`por plugin new`: starts a check from a working example."""
        return decode(Path, self._json("plugin new", folder, language=language)["dir"])

    def inspect_plugin(self, file: File) -> results.InspectedPlugin:
        """`por plugin inspect`. It raises `Refused` if the broker would refuse the component."""
        return self._run(results.InspectedPlugin, "plugin inspect", file)

    def run_plugin(
        self,
        file: File,
        contract: File,
        data: Data,
        *,
        settings: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Value] | None = None,
    ) -> results.PluginRun:
        """`por plugin run`: runs a check in the broker's sandbox, over the witness of a contract's file."""
        return self._run(
            results.PluginRun,
            "plugin run",
            file,
            contract=contract,
            settings=None if settings is None else json.dumps(dict(settings)),
            param_file=ParametersOption(parameters),
            data=DataOption(data),
        )

    def publish_plugin(self, file: File) -> results.Plugin:
        """`por plugin publish`: uploads a component, so that contracts can pin it."""
        return self._run(results.Plugin, "plugin publish", file)
