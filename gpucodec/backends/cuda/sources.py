"""Assembles the CUDA source text that CuPy compiles."""

import re
from pathlib import Path

from ...system import kernels

NAMES = ("pixels", "values", "slrme", "fit", "tiles", "batch")
OPTIONS = ("--std=c++17", "--diag-suppress=177")  # no file uses all its headers' constants
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def text_of(name: str) -> str:
    """Returns a .cu file with its headers pasted in.

    CuPy's cache would not notice a change in an include.
    """
    seen: set[Path] = set()

    def pasted(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text("utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: pasted((path.parent / match[1]).resolve()), text)

    return pasted((kernels.source_folder() / "cuda" / f"{name}.cu").resolve())
