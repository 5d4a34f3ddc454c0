"""Tests of loading the compiled kernels."""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = """
import pathlib, warnings, gpucodec, pictures
from gpucodec.system import kernels
kernels._CLONE_SOURCES = pathlib.Path("kernels")
rgbe = pictures.noise(5, 5)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert (gpucodec.decode(gpucodec.encode(rgbe, profile="fast")) == rgbe).all()
print(len(caught), *(each.message for each in caught))
"""


def test_a_stale_build_says_so_and_how_to_rebuild(python, tmp_path):
    shutil.copytree(ROOT / "kernels", tmp_path / "kernels")
    assert python(SCRIPT) == "0\n"
    with (tmp_path / "kernels/cuda/tiles.cu").open("a") as file:
        file.write("\n")
    printed = python(SCRIPT)
    assert printed.startswith("1 ") and "no longer fit" in printed and "pip install ." in printed
