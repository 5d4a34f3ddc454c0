"""The examples in the docs run as they stand."""

import re
import shlex
from pathlib import Path

import OpenEXR
import pictures
import pytest

import gpucodec

ROOT = Path(__file__).parents[1]
FILE = pictures.packed_file(pictures.photo(20, 30))


def blocks(language):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        for number, block in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.fixture(autouse=True)
def inputs(run):
    for name in ("demo/scene.hdr", "pictures/2019/a.hdr", "frames/1.hdr", "frames/2.hdr"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(FILE)
    OpenEXR.File({}, {"RGB": pictures.scene(9, 9)}).write("render.exr")


@pytest.mark.parametrize("block", blocks("python"))
def test_python_examples(block, need, emulate):
    if "import torch" in block:
        need(module="torch")
    if "import cupy" in block:
        emulate()
        block = block.replace("1080, 1920", "36, 64").replace("cupy.float32", "'float32'")
    exec(block, {})
    if "import torch" in block:
        assert gpucodec.decode(Path("frame9.hdr.jpg").read_bytes(), dtype="float32").max() > 2e4


@pytest.mark.parametrize("block", blocks("sh"))
def test_shell_examples(block, run):
    commands = [
        shlex.split(line, comments=True)
        for line in block.splitlines()
        if line.startswith("gpucodec")
    ]
    for command in commands:
        run(*command[1:])
    result = Path(commands[-1][-1])
    assert result.is_file() or {path.read_bytes() for path in result.rglob("*.hdr")} == {FILE}
