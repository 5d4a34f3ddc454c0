"""The benchmarks use private modules, so a change there can break them. No speed is measured."""

import ast
import importlib
import pkgutil
from pathlib import Path

import pictures
import pytest

BENCH = Path(__file__).parents[1] / "bench"


@pytest.fixture
def script(monkeypatch, need):
    """Imports a benchmark by its name."""
    need("resource")  # which Windows lacks
    monkeypatch.syspath_prepend(BENCH)
    return importlib.import_module


def gpucodec_names_in(source):
    """Returns the dotted names that a script imports from gpucodec, and their used attributes."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = {"gpucodec": "gpucodec"}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "gpucodec":
            imported |= {n.asname or n.name: f"{node.module}.{n.name}" for n in node.names}
    attributes = [ast.unparse(n).partition(".") for n in nodes if isinstance(n, ast.Attribute)]
    used = {
        f"{imported[first]}.{rest}"
        for first, _, rest in attributes
        if first in imported and rest.replace(".", "").isidentifier()
    }
    return used | set(imported.values())


def test_the_scripts_use_only_names_that_gpucodec_has():
    names = {name for path in BENCH.rglob("*.py") for name in gpucodec_names_in(path.read_text())}
    assert "gpucodec.codec.slrme.fit_lines" in names
    for name in sorted(names):
        pkgutil.resolve_name(name)


@pytest.mark.parametrize("profile", ["compact", "fast", "paper"])
def test_the_stage_timer_stands_in_for_a_backend(script, profile):
    stages = script("compare").stage_times(pictures.photo(40, 60), "cpu", profile, rounds=1)
    assert {"encode: encode_jpeg", "decode: the rest"} <= set(stages)
