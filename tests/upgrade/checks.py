"""Prints a line for each check. A failure ends that check, and the next one still runs."""

import textwrap
import time
import traceback
from collections import Counter
from contextlib import contextmanager


class Failed(Exception):
    pass


class Skipped(Exception):
    pass


class Abandoned(Exception):
    """The rest of a part rests on a check that did not pass."""


class Checks:
    def __init__(self):
        self.counts, self.started = Counter(), time.monotonic()

    @contextmanager
    def part(self, name):
        print(f"\n{name}", flush=True)
        try:
            yield
        except Abandoned:
            print("         the rest of this part needs that, and was not run", flush=True)
        except Exception as error:  # noqa: BLE001 (it is reported, and the other parts still run)
            self.record("FAILED", "the part runs to its end", error)

    @contextmanager
    def __call__(self, claim, needed=False):
        try:
            yield
        except Exception as error:
            self.record("SKIPPED" if isinstance(error, Skipped) else "FAILED", claim, error)
            if needed:
                raise Abandoned from error
        else:
            self.record("ok", claim)

    def record(self, outcome, claim, error=None):
        self.counts[outcome] += 1
        print(f"{outcome:<8} {claim}", flush=True)
        if error:
            cause = str(error) if isinstance(error, Failed | Skipped) else "".join(traceback.format_exception(error))
            print(textwrap.indent(cause.strip(), " " * 11), flush=True)

    def summarise(self):
        """Returns the exit code."""
        passed, failed, skipped = (self.counts[outcome] for outcome in ["ok", "FAILED", "SKIPPED"])
        print(f"\n{passed} passed, {failed} failed, {skipped} skipped, in {time.monotonic() - self.started:.0f} s")
        return 1 if failed else 0


def expect(holds, otherwise):
    if not holds:
        raise Failed(otherwise)


def expect_equal(found, wanted, what):
    expect(found == wanted, f"{what} is {found!r}, not {wanted!r}")


def expect_kept(now, before, what):
    """Compares two JSON values. Objects may have gained fields."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name, value in before.items():
            expect(name in now, f"{what}.{name} is gone")
            expect_kept(now[name], value, f"{what}.{name}")
    elif isinstance(before, list) and isinstance(now, list):
        expect_equal(len(now), len(before), f"the length of {what}")
        for at, pair in enumerate(zip(now, before, strict=True)):
            expect_kept(*pair, f"{what}[{at}]")
    else:
        expect_equal(now, before, what)
