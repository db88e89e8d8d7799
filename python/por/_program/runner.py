"""Runs `por` for one party, and decodes what it prints."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

from ..errors import Error, UsageError
from ..results.record import Verdict, decode
from .arguments import File, command_line
from .messages import failure, is_problem, pass_on_warnings, warn
from .places import forget_places_in
from .workspace import Workspace

T = TypeVar("T")

# After these, `por` answers audits from the data that they were given.
REMEMBER_THEIR_DATA = {"finalize", "rekey"}


class Runner:
    def __init__(self, home: File | None = None, *, passphrase: str | None = None) -> None:
        """By default the home is `$POR_HOME` or else `~/.por`, and the passphrase is `$POR_PASSPHRASE`."""
        if home == "":
            raise UsageError("the home is empty", "name a folder, or leave it out for `$POR_HOME`")
        self.home = Path(home or os.environ.get("POR_HOME") or "~/.por").expanduser().absolute()
        self._passphrase = passphrase

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.home)!r})"

    def _run(self, result: type[T], command: str, /, *operands: object, **options: Any) -> T:
        is_verdict = isinstance(result, type) and issubclass(result, Verdict)
        return decode(result, self._json(command, *operands, is_verdict=is_verdict, **options))

    def _json(
        self,
        command: str,
        /,
        *operands: object,
        is_verdict: bool = False,
        secrets: dict[str, str | None] | None = None,
        **options: object,
    ) -> Any:
        """With `is_verdict`, a command that has judged and says no gives a warning, and no exception."""
        workspace = self._workspace(secrets)
        with contextlib.ExitStack() as afterwards, workspace:
            if command in REMEMBER_THEIR_DATA:
                afterwards.callback(forget_places_in, self.home, workspace.folder)
            output = parsed(workspace.start(command_line(workspace, command, operands, options)).read())
            code, errors = workspace.wait(), workspace.new_errors()
        said = pass_on_warnings(errors)
        if code == 1 and is_verdict and isinstance(output, dict) and not (is_problem(output) or output.get("problems")):
            warn(said)
        elif code != 0:
            raise failure(code, output, said)
        elif output is None:
            raise Error(f"`por {command}` printed no JSON", "install the wheel again")
        return output

    @contextlib.contextmanager
    def _stream(
        self, result: type[T], command: str, /, *, secrets: dict[str, str | None] | None = None, **options: object
    ) -> Iterator[Iterator[T]]:
        """For a command that prints a line for each event, until it is stopped."""
        with self._workspace(secrets) as workspace:
            yield events(result, workspace, workspace.start(command_line(workspace, command, [], options)))
            pass_on_warnings(workspace.new_errors())

    def _workspace(self, secrets: dict[str, str | None] | None) -> Workspace:
        variables = {"POR_HOME": str(self.home), "POR_PASSPHRASE": self._passphrase} | (secrets or {})
        return Workspace({name: value for name, value in variables.items() if value is not None})


def events(result: type[T], workspace: Workspace, lines: IO[bytes]) -> Iterator[T]:
    output = None
    for line in lines:
        if is_problem(output := parsed(line)):
            break
        pass_on_warnings(workspace.new_errors())
        yield decode(result, output)
    raise failure(workspace.wait(), output, pass_on_warnings(workspace.new_errors()))


def parsed(output: bytes) -> Any:
    try:
        return json.loads(output)
    except ValueError:
        return None
