"""The examples in the docs run as they stand."""

import re
import shlex
from pathlib import Path

import exr_files
import pictures
import pytest

ROOT = Path(__file__).parents[1]
FILE = pictures.packed_file(pictures.photo(20, 30))
RENDER = exr_files.written(exr_files.colours() | {"depth.Z": exr_files.RGB[..., 0]})


def blocks(language):
    """Each page's blocks, in order."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    found = {
        page.stem: re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S) for page in pages
    }
    return [pytest.param(own, id=name) for name, own in found.items() if own]


@pytest.fixture(autouse=True)
def inputs(run):
    for name in ("demo/scene.hdr", "pictures/2019/a.hdr", "frames/1.hdr", "frames/2.hdr"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(FILE)
    Path("renders").mkdir()
    for name in ("render.exr", "renders/shot.1.exr", "renders/shot.2.exr"):
        Path(name).write_bytes(RENDER)


@pytest.mark.parametrize("page", blocks("python"))
def test_python_examples(page, need, emulate):
    for block in page:
        for module in {"torch", "zarr"} & set(re.findall(r"^import (\w+)", block, re.M)):
            need(module=module)
        if "import cupy" in block:
            emulate()
            block = block.replace("1080, 1920", "36, 64").replace("cupy.float32", "'float32'")
        exec(block, {"__name__": "__main__"})


@pytest.mark.parametrize("page", blocks("sh"))
def test_shell_examples(page, run):
    for block in page:
        lines = [line for line in block.splitlines() if line.startswith("gpucodec")]
        for command in (shlex.split(line, comments=True) for line in lines):
            run(*command[1:])
        if (result := Path(command[-1])).is_dir():
            restored = {path.read_bytes() for path in result.rglob("*.*")}
            assert restored in ({FILE}, {RENDER})
        else:
            assert result.is_file()
