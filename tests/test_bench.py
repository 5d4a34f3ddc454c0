"""The benchmarks reach inside the package, so a change there can break them. No speed is judged."""

import importlib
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


@pytest.mark.parametrize("profile", ["compact", "fast", "paper"])
def test_the_stage_timer_stands_in_for_a_backend(script, profile):
    stages = script("compare").stage_times(pictures.photo(40, 60), "cpu", profile, rounds=1)
    assert {"encode: encode_jpeg", "decode: the rest"} <= set(stages)
