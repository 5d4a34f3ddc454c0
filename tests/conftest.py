import functools
import importlib
import inspect
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gpucodec_kernels as _core
import pytest
from emulation import arm

from gpucodec import backends
from gpucodec.errors import BackendUnavailableError


def _has_gpu():
    if not shutil.which("nvidia-smi") and not Path("/dev/nvidiactl").exists():
        return False  # and CuPy need not load
    try:
        backends.choose("cuda", 1)
    except BackendUnavailableError:
        return False
    return True


EMULATED = [
    pytest.param(f"cuda-{o}", marks=pytest.mark.emulated) for o in ("ascending", "descending")
]
CUDA = ["cuda"] if _has_gpu() else EMULATED
FAST = [*(f"cpu-{level}" for level in _core.instruction_sets()), *CUDA]
FAST += ["cpu-neon"] * bool(arm.PROGRAM)


def _lacking(what):
    if os.environ.get("GPUCODEC_NO_SKIPS"):
        pytest.fail(f"{what}, and GPUCODEC_NO_SKIPS is set")
    pytest.skip(what)


@pytest.fixture(scope="session")
def need():
    """Returns the module or the program's path that a test needs, or else skips it."""

    def find(module=None, program=None, gstreamer_element=None, fact=None):
        if fact:  # whether it holds, and what to say if not
            return fact[0] or _lacking(fact[1])
        if gstreamer_element:
            command = [find(program="gst-inspect-1.0"), "--exists", gstreamer_element]
            is_there = not subprocess.run(command).returncode
            return is_there or _lacking(f"GStreamer's {gstreamer_element} is not installed")
        if program:
            path = os.pathsep.join(
                [os.environ["PATH"], *(f"{p}/nvidia/cu13/bin" for p in sys.path)]
            )
            return shutil.which(program, path=path) or _lacking(f"{program} is not installed")
        try:
            return importlib.import_module(module)
        except ImportError:
            return _lacking(f"{module} is not installed")

    return find


def pytest_collection_modifyitems(items):
    """Marks the tests that may need a tool, so that .ci/without-tools can run only those."""
    for item in items:
        if "need(program=" in _source_of(item.function):
            item.add_marker(pytest.mark.needs_program)


_source_of = functools.cache(inspect.getsource)


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("GPUCODEC_CORPUS")
    return Path(folder).resolve() if folder else _lacking("GPUCODEC_CORPUS names no real files")


@pytest.fixture
def emulate(monkeypatch, need):
    def install(descending=False):
        need(module="nvidia.nvimgcodec")
        need(program="g++")
        return importlib.import_module("emulation").install(monkeypatch, descending)

    return install


def _select(request, monkeypatch, emulate):
    name, _, variant = request.param.partition("-")
    if name == "cpu":
        monkeypatch.setenv("GPUCODEC_SIMD", variant)
        if variant == "neon" and arm.PROGRAM:
            arm.install(monkeypatch)
    elif variant:
        emulate(variant == "descending")
    return name


@pytest.fixture(params=["numpy", *FAST])
def backend(request, monkeypatch, emulate):
    """The name of each backend, at each instruction set and in each emulated thread order."""
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=FAST)
def fast_backend(request, monkeypatch, emulate):
    """As `backend`, without the reference."""
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=["cpu-avx512", CUDA[0]], ids=["cpu", "cuda"])
def product_backend(request, monkeypatch, emulate):
    return _select(request, monkeypatch, emulate)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder, and checks its exit status."""
    from typer.testing import CliRunner

    from gpucodec.cli import app

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def python(tmp_path):
    """Runs a script in a fresh interpreter, and returns what it printed."""

    def execute(script, status=0, **environment):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
        command = [sys.executable, "-c", script]
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=tmp_path, env=environment, timeout=120
        )
        assert done.returncode == status, done.stderr
        return done.stdout

    return execute


@pytest.fixture
def scheduler(need, tmp_path_factory):
    """Its worker is a thread of this process, so it is stopped too."""
    with need(module="distributed").LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as running:
        yield running.scheduler_address
