"""Runs a GPU script without a GPU, on the tests' emulation."""

import importlib
import sys
from pathlib import Path

NOTICE = "This is a rehearsal on an emulation. No GPU ran, so its speeds mean nothing."


def start() -> None:
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    patches = importlib.import_module("pytest").MonkeyPatch()
    importlib.import_module("emulation").install(patches)
    patches.setitem(
        sys.modules, "nvidia.nvcomp", importlib.import_module("emulation.nvcomp_standin")
    )
