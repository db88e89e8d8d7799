"""What can go wrong: a class for each of `por`'s exit codes, and its warnings."""

from typing import Any


class Error(Exception):
    """Any failure. It is raised itself only if `por` cannot start, crashes or is killed."""

    def __init__(self, detail: str, help: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        """The cause."""
        self.help = help
        """The remedy."""
        self.kind: str | None = None
        """The type of the problem that `por` reported, such as `not-found` or `policy-denied`."""
        self.excerpt: str | None = None
        """Lines that point at the cause, such as the SQL at fault."""
        self.output: Any = None
        """The JSON that `por` printed. After a call over many things, it says which of them succeeded."""

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.detail, self.excerpt, self.help and f"help: {self.help}"]))


class Refused(Error):
    """Exit code 1: it was refused, or a check failed."""


class UsageError(Error):
    """Exit code 2: the arguments are wrong. That includes a frame which cannot be passed on unchanged."""


class Unavailable(Error):
    """Exit code 3: the broker or the database cannot be reached, or a disk is full. Repeat the call later."""


class PorWarning(UserWarning):
    """A warning of `por`."""


class PorNote(PorWarning):
    """A note of `por`, such as how it has read a file."""
