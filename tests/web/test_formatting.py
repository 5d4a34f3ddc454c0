"""Tests how the viewer prints numbers. That needs no browser, only Node."""

import json
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.web
FORMATTING = (Path(__file__).parents[2] / "kernels/web/formatting.mjs").as_uri()


def digits_of(text):
    return len(text.partition("e")[0].replace(".", "").strip("-0"))


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_floats_print_exactly_and_as_briefly_as_in_numpy(node, tmp_path, dtype):
    bits = np.random.default_rng(0).bytes(80_000)
    values = (
        np.arange(1 << 16, dtype="u2").view(dtype)
        if dtype == "float16"
        else np.frombuffer(bits, dtype)
    )
    values = values[np.isfinite(values)]
    script = f"""
        const {{formatExact}} = await import("{FORMATTING}");
        const values = new Float64Array(Uint8Array.from(bytes).buffer);
        const texts = Array.from(values, (value) => formatExact(value, "{dtype}"));
        (await import("node:fs")).writeFileSync("texts.json", JSON.stringify(texts));
    """
    node(script, values.astype("f8").tobytes())
    texts = json.loads((tmp_path / "texts.json").read_text())
    assert np.array(texts, "f8").astype(dtype).tobytes() == values.tobytes()
    for value, text in zip(values, texts, strict=True):
        # A power of two has a lopsided interval, in which NumPy may find one digit less.
        allowed = digits_of(np.format_float_scientific(value)) + (abs(np.frexp(value)[0]) == 0.5)
        assert digits_of(text) <= allowed or text == str(int(value)), value
