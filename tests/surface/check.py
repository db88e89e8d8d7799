"""Holds a built checkout to what every release offered. $POR_CHECKOUT names another than this one.

The crates of the host's workspace are checked by compiling tests/all, which includes each release's crates.rs.
"""

import json
import os
import sys
import unittest
from collections.abc import Callable, Iterable
from pathlib import Path

from . import cedar, flags, outputs, routes, scenario, wit
from .offer import RELEASES, REPOSITORY, Offer, texts
from .outputs import Json
from .rust import snapshot

NOW = Offer(Path(os.environ.get("POR_CHECKOUT", REPOSITORY)).resolve())


def read(path: Path) -> Json:
    return json.loads(path.read_text())


class Surface(unittest.TestCase):
    def assert_none(self, problems: Iterable[str]) -> None:
        if found := list(dict.fromkeys(problems)):
            self.fail("".join(f"\n  {problem}" for problem in found))

    def assert_kept(self, breaks: Callable[[Path], Iterable[str]]) -> None:
        releases = sorted(path for path in RELEASES.iterdir() if path.is_dir())
        self.assertTrue(releases, "no release is recorded")
        self.assert_none(f"since {release.name}: {one}" for release in releases for one in breaks(release))

    def test_the_openapi_document_is_valid(self) -> None:
        self.assert_none(routes.faults(NOW.openapi))

    def test_routes(self) -> None:
        self.assert_kept(lambda release: routes.breaks(read(release / "openapi.json"), NOW.openapi))

    def test_flags(self) -> None:
        self.assert_kept(lambda release: flags.breaks(read(release / "flags.json"), NOW.flags))

    def test_exit_codes_and_json(self) -> None:
        def expected(release: Path) -> Json:
            steps = read(release / "outputs.json")
            if not scenario.NITRO_DOCUMENT.exists():
                print(f"SKIPPED: {scenario.NITRO_DOCUMENT} is absent", file=sys.stderr)
                steps.pop(f"nobody: por {scenario.NITRO_STEP}")
            return steps

        self.assert_kept(lambda release: outputs.breaks(expected(release), NOW.outputs))

    def test_wit(self) -> None:
        self.assert_kept(lambda release: wit.breaks(texts(release / "wit", "*.wit").values(), NOW.wit.values()))

    def test_the_cedar_schema(self) -> None:
        self.assert_kept(lambda release: cedar.breaks((release / "schema.cedarschema").read_text(), NOW.schema))

    def test_released_policies_validate(self) -> None:
        self.assert_kept(lambda release: cedar.invalid_policies((release / "policies.cedar").read_text(), NOW.schema))

    def test_the_sdk(self) -> None:
        self.assert_kept(lambda release: snapshot.sdk_breaks(NOW.checkout, (release / "sdk.rs").read_text()))

    def test_the_integration_tests_include_each_release(self) -> None:
        modules = (RELEASES / "mod.rs").read_text()
        self.assertIn("surface/releases/mod.rs", (REPOSITORY / "tests/all/main.rs").read_text())
        self.assert_kept(lambda release: [] if f'"{release.name}/crates.rs"' in modules else ["mod.rs lacks it"])
