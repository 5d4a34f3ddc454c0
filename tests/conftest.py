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
from gpucodec.backends.cuda import jpegs, runtime
from gpucodec.errors import BackendUnavailableError

OPTIONAL_MODULES = {"av", "cv2", "hypothesis", "OpenEXR", "PIL"}


def _find_gpu():
    """Returns whether the cuda backend opens, and a description of the device or of the failure."""
    may_have_one = shutil.which("nvidia-smi") or Path("/dev/nvidiactl").exists()
    if not may_have_one and not os.environ.get("GPUCODEC_REQUIRE_GPU"):
        return False, "there is no NVIDIA driver"  # so CuPy need not load
    try:
        backends.choose("cuda", 1)
        return True, runtime.describe_device()
    except BackendUnavailableError as error:
        return False, str(error)


HAS_GPU, GPU_DESCRIPTION = _find_gpu()
ON_DEVICE = [pytest.mark.device, *[pytest.mark.emulated] * (not HAS_GPU)]
SECOND_ORDER = [pytest.mark.emulated, pytest.mark.slow]
CUDA = [pytest.param("cuda" if HAS_GPU else "cuda-ascending", marks=ON_DEVICE)]
CUDA += [pytest.param("cuda-descending", marks=SECOND_ORDER)] * (not HAS_GPU)
FAST = [*(f"cpu-{level}" for level in _core.instruction_sets()), *CUDA]
FAST += ["cpu-neon"] * bool(arm.PROGRAM)


def _lacking(what):
    if os.environ.get("GPUCODEC_NO_SKIPS"):
        pytest.fail(f"{what}, and GPUCODEC_NO_SKIPS is set")
    pytest.skip(what, allow_module_level=True)


def pytest_configure():
    if os.environ.get("GPUCODEC_REQUIRE_GPU", "0") not in ("", "0") and not HAS_GPU:
        raise pytest.UsageError(f"GPUCODEC_REQUIRE_GPU is set, but {GPU_DESCRIPTION}")


def pytest_report_header():
    return f"GPU: {GPU_DESCRIPTION}" if HAS_GPU else f"GPU: emulated, because {GPU_DESCRIPTION}"


class _Module(pytest.Module):
    """A test module that skips if it imports an optional package that is not installed."""

    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            if (name := getattr(error.__cause__, "name", None)) in OPTIONAL_MODULES:
                _lacking(f"{name} is not installed")
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return _Module.from_parent(parent, path=module_path)


@pytest.fixture(autouse=True)
def host_fallbacks(request, monkeypatch):
    """Fails a test in which the host took over from the GPU, even if the warning was caught."""
    failures, warn_once = [], runtime.warn_once

    def record(failure, cause):
        failures.append(f"{failure} ({cause})")
        warn_once(failure, cause)

    monkeypatch.setattr(runtime, "warn_once", record)
    yield
    is_expected = request.node.get_closest_marker("host_fallback")
    assert bool(failures) == bool(is_expected), f"fallbacks to the host: {failures}"


@pytest.fixture(autouse=True)
def small_previews_on_the_device(monkeypatch):
    """Test pictures are small, and would otherwise never reach nvJPEG."""
    monkeypatch.setattr(jpegs, "MAX_HOST_PREVIEW_PIXELS", 0)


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
def any_kernels(request, monkeypatch, emulate):
    """The name of each backend, at each instruction set and in each emulated thread order."""
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=["numpy", "cpu-avx512", CUDA[0]], ids=["numpy", "cpu", "cuda"])
def backend(request, monkeypatch, emulate):
    """The name of each backend once, for tests of what lies above the kernels."""
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=FAST)
def fast_backend(request, monkeypatch, emulate):
    """As `any_kernels`, without the reference."""
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=["cpu-avx512", CUDA[0]], ids=["cpu", "cuda"])
def product_backend(request, monkeypatch, emulate):
    return _select(request, monkeypatch, emulate)


@pytest.fixture(params=CUDA[:1])
def device_cupy(request, monkeypatch, emulate):
    """The real CuPy if there is a GPU, and otherwise the stand-in."""
    _select(request, monkeypatch, emulate)
    return runtime.load_cupy()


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
