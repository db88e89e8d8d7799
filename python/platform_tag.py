"""Tags the wheel with what its program demands of a system."""

import os
import re
import subprocess
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ARCHITECTURES = {"Advanced Micro Devices X86-64": "x86_64", "AArch64": "aarch64"}
# Those of the libraries that manylinux promises which Rust links.
PROMISED = re.compile(r"(lib(c|m|dl|rt|pthread|util|gcc_s)|ld-linux-[\w-]+)\.so\.\d")
OLDEST_GLIBC = 17


class PlatformTag(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_data.update(pure_python=False, tag=f"py3-none-{platform_of(Path(self.root, 'bin', 'por'))}")


def platform_of(program: Path) -> str:
    command = ["readelf", "--wide", "--file-header", "--dynamic", "--version-info", str(program)]
    facts = subprocess.check_output(command, text=True, env=os.environ | {"LC_ALL": "C"})
    (machine,) = re.findall(r"Machine: +(.*)", facts)
    if machine not in ARCHITECTURES:
        raise ValueError(f"no platform tag is known for `{machine}`; add one to python/platform_tag.py")
    libraries = re.findall(r"Shared library: \[(.*)\]", facts)
    glibc = [int(minor) for minor in re.findall(r"Name: GLIBC_2\.(\d+)", facts)]
    if "Name: GLIBC_ABI_DT_RELR" in facts:
        glibc.append(36)
    if not glibc or not all(PROMISED.fullmatch(library) for library in libraries):
        return f"linux_{ARCHITECTURES[machine]}"
    return f"manylinux_2_{max(OLDEST_GLIBC, *glibc)}_{ARCHITECTURES[machine]}"
