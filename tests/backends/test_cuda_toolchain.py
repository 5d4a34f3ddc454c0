"""Checks against the real CuPy, NVRTC and nvcc, which need no GPU for these tests."""

import ast
import functools
import inspect
import re
import subprocess
from pathlib import Path

import pytest
from emulation import compiler, cupy_standin, occupancy

import gpucodec
from gpucodec.backends.cuda import sources, tiles

ADDED_BY_CUPY = "-ftz=true", "--device-as-default-execution-space"
KERNELS = Path(__file__).parents[2] / "kernels" / "cuda"


@pytest.mark.slow
@pytest.mark.parametrize("sm", [75, 80, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("name", sources.NAMES)
def test_nvrtc_compiles_the_text_that_cupy_gets(need, name, sm):
    nvrtc, text = need(module="cupy").cuda.nvrtc, sources.text_of(name)
    program = nvrtc.createProgram(text, f"{name}.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*sources.OPTIONS, f"-arch=sm_{sm}", *ADDED_BY_CUPY])
        cubin = nvrtc.getCUBIN(program)
    finally:
        log = nvrtc.getProgramLog(program)
        nvrtc.destroyProgram(program)
        assert not log.strip("\0\n")
    names = [kernel for _, kernel, _ in compiler.KERNEL.findall(text)]
    assert names and all(f".text.{kernel}".encode() in cubin for kernel in names)


@pytest.mark.slow
@pytest.mark.parametrize("name", sources.NAMES)
def test_nvcc_compiles_each_file_with_no_spills(need, name, tmp_path):
    assert {path.stem for path in KERNELS.glob("*.cu")} == set(sources.NAMES)
    flags = ["-std=c++17", "-arch=sm_89", "-cubin", "-Xptxas", "-v", "-Werror", "all-warnings"]
    command = [need(program="nvcc"), *flags, KERNELS / f"{name}.cu", "-o", tmp_path / "out.cubin"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"(\d+) bytes (?:spill|stack)", done.stderr)) == {"0"}
    if name == "tiles":
        warps = occupancy.warps_that_fit(done.stderr, 32 * tiles.WARPS)
        assert min(warps["encode_tiles"], warps["decode_tiles"]) >= 8


def parameters_of(function):
    """Returns a function's parameters, which Cython records in the docstring."""
    try:
        return " ".join(inspect.signature(function).parameters) + function.__doc__.split("\n")[0]
    except (ValueError, TypeError, AttributeError):
        return function.__doc__.split(")")[0]


def test_every_cupy_name_and_keyword_in_the_source_exists(need):
    cupy, cupyx = need(module="cupy"), need(module="cupyx")
    roots = {"cupy": cupy, "self.xp": cupy, "backend.xp": cupy, "cuda": cupy.cuda}

    def resolve(node):
        text = ast.unparse(node)
        for root, module in roots.items():
            if re.fullmatch(re.escape(root) + r"(\.\w+)+", text):
                return functools.reduce(getattr, text[len(root) + 1 :].split("."), module)
        return None

    found = set()
    for path in Path(gpucodec.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and resolve(node):
                found.add(node.attr)
            if isinstance(node, ast.Call) and (function := resolve(node.func)):
                assert all(keyword.arg in parameters_of(function) for keyword in node.keywords)
    assert {"RawModule", "Stream", "getDeviceProperties", "CompileException"} <= found
    assert list(inspect.signature(cupyx.empty_pinned).parameters)[:2] == ["shape", "dtype"]


@pytest.mark.parametrize(
    "name", ["ndarray", "RawModule", "cuda.Stream", "cuda.Event", "cuda.Device"]
)
def test_the_emulator_offers_no_method_that_cupy_lacks(need, name):
    modules = cupy_standin, need(module="cupy")
    emulated, real = (functools.reduce(getattr, name.split("."), module) for module in modules)
    for member in (m for m in dir(emulated) if m[0] != "_" or m in ("__enter__", "__setitem__")):
        assert hasattr(real, member)
        if member[0] != "_" and inspect.isfunction(function := getattr(emulated, member)):
            keywords = [
                k
                for k, p in inspect.signature(function).parameters.items()
                if p.default is not p.empty
            ]
            assert all(keyword in parameters_of(getattr(real, member)) for keyword in keywords)
