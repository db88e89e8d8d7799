"""Turns what `por` says into Python's warnings and exceptions."""

import re
import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import Any

from ..errors import Error, PorNote, PorWarning, Refused, Unavailable, UsageError

PACKAGE = Path(__file__).parents[1]
BY_EXIT_CODE: dict[int, type[Error]] = {1: Refused, 2: UsageError, 3: Unavailable}
PROBLEM = "urn:por:problem:"


def warn(message: str, category: type[PorWarning] = PorWarning) -> None:
    """At the caller's line, so that Python shows it again for each place that it comes up in."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def pass_on_warnings(errors: str) -> str:
    """Returns what is left of standard error, which is the failure."""
    before, *after = re.split(r"^error: ", errors, maxsplit=1, flags=re.MULTILINE)
    for message in filter(str.strip, re.split(r"^(?=warning: |note: )", before, flags=re.MULTILINE)):
        if message.startswith("note: "):
            warn(message.removeprefix("note: ").strip(), PorNote)
        else:
            warn(message.removeprefix("warning: ").strip())
    return "".join(after).strip()


def is_problem(output: Any) -> bool:
    return isinstance(output, dict) and str(output.get("type")).startswith(PROBLEM)


def failure(code: int, output: Any, said: str) -> Error:
    if code not in BY_EXIT_CODE:
        ending = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return Error(f"`por` {ending}\n{said}".strip(), "if the machine ran out of memory, free some and repeat it")
    if is_problem(output):
        error = BY_EXIT_CODE[code](output["detail"], output.get("help"))
        error.kind, error.excerpt = output["type"].removeprefix(PROBLEM), output.get("excerpt")
    else:
        error = BY_EXIT_CODE[code]("\n".join([said, *causes(output)]))
    error.output = output
    return error


def causes(output: Any) -> list[str]:
    """Of a command over many things, whose own message only counts the failures."""
    lists = output.values() if isinstance(output, dict) else [output]
    items = [item for own in lists if isinstance(own, list) for item in own if isinstance(item, dict)]
    lines = []
    for item in items:
        subject = next((item[name] for name in ["id", "exchange", "doing", "name"] if name in item), "")
        if is_problem(item.get("problem")):
            lines.append(f"{subject}: {failure(1, item['problem'], '')}")
        elif item.get("failure"):
            lines.append(f"{subject}: {item['failure']}")
    return lines
