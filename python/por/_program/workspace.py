"""One run of `por`, with its private folder. Neither outlives the `with` block."""

import contextlib
import functools
import importlib.metadata
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, Self, cast

from ..errors import Error

DISTRIBUTION = "proof-of-retention"
JANITOR = Path(__file__).with_name("janitor.py")


class Workspace:
    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            self.folder = Path(tempfile.mkdtemp(prefix="por-"))
            cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
            self._janitor = subprocess.Popen(
                [sys.executable, "-I", "-S", JANITOR, self.folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # If a second interrupt cuts this short, the janitor does the rest.
        with self._janitor:
            self._cleanup.close()
            shutil.rmtree(self.folder, ignore_errors=True)
            self._janitor.kill()

    def new_folder(self) -> Path:
        """Its name is random, since `por` takes that of a folder for a relation too."""
        return Path(tempfile.mkdtemp(dir=self.folder))

    def start(self, arguments: list[str]) -> IO[bytes]:
        """Returns its standard output. In a group of its own, it can be ended together with its compiler and hooks."""
        with open(self.folder / "errors", "wb") as errors:
            try:
                self._process = subprocess.Popen(
                    [program(), "--json", *arguments],
                    env=os.environ | self.environment | {"TMPDIR": str(self.folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise Error(f"`por` cannot be started: {error}") from error
        self._cleanup.callback(self._stop)
        self._errors = self._cleanup.enter_context((self.folder / "errors").open(encoding="utf-8", errors="replace"))
        with contextlib.suppress(BrokenPipeError):
            cast(IO[bytes], self._janitor.stdin).write(b"%d\n" % self._process.pid)
        return cast(IO[bytes], self._process.stdout)

    def wait(self) -> int:
        return self._process.wait()

    def new_errors(self) -> str:
        """What it has written to standard error since the last call."""
        return self._errors.read()

    def _stop(self) -> None:
        """`por` handles no signal, and each of its commands is safe to cut short."""
        with self._process:
            if self._process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()


@functools.cache
def program() -> Path:
    """The one that came in this wheel. One on PATH may be of another version."""
    try:
        installed = importlib.metadata.files(DISTRIBUTION) or []
    except importlib.metadata.PackageNotFoundError:
        installed = []
    recorded = [Path(file.locate()) for file in installed if file.name == "por"]
    # `pip install --target` moves it there after it has made the record.
    beside = Path(__file__).parents[2] / "bin" / "por"
    for file in [beside, *recorded]:
        if file.is_file():
            return file.resolve()
    raise Error("the `por` program of this package is missing", "install the wheel again; scripts/wheel.sh builds it")
