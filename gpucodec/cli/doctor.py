"""Implements `doctor`, which describes the system, and tests and times each backend."""

import contextlib
import importlib.metadata
import platform
import re
import warnings

import imagecodecs

from .. import __version__, backends
from ..codec import selfcheck
from ..errors import BackendUnavailableError
from ..formats.exr import recipes
from ..system import kernels
from ..system.threads import usable_cores
from . import speeds
from .terminal import print_rows, say

_PASSED = "passed"
_SIZE_FOR_NUMPY = 24, 40
_PACKAGES = re.compile(
    r"(numpy|imagecodecs|xxhash|av|openexr|distributed|cupy.*|nvidia-(nvimgcodec|nvjpeg|cuda-nvrtc).*)"
)


def run(with_speeds: bool) -> int:
    say(f"gpucodec {__version__}")
    print_rows(_system_rows())
    say("packages")
    versions = {
        package.name.lower(): package.version for package in importlib.metadata.distributions()
    }
    print_rows([(name, versions[name]) for name in sorted(filter(_PACKAGES.fullmatch, versions))])
    results = {name: _check_backend(name) for name in ("numpy", "cpu", "cuda")}
    if with_speeds:
        say("")
        for line in speeds.table(
            [backends.choose(name, 1) for name in ("cpu", "cuda") if results[name]]
        ):
            say(line)
    return int(False in results.values() or results["cpu"] is None)


def _system_rows() -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = [
        ("Python", f"{platform.python_implementation()} {platform.python_version()}"),
        ("system", f"{platform.platform()}, {usable_cores()} usable cores"),
        ("codecs", f"{imagecodecs.jpeg8_version()}, {imagecodecs.jpeg2k_version()}"),
        ("deflaters", _deflaters()),
    ]
    if core := kernels.load():
        from ..backends.cpu import instruction_set

        with contextlib.suppress(BackendUnavailableError):
            rows.append(("SIMD", f"{instruction_set()} (of {', '.join(core.instruction_sets())})"))
    with contextlib.suppress(BackendUnavailableError):
        from ..backends.cuda import runtime

        rows.append(("GPU", runtime.describe_device()))
    return rows


def _deflaters() -> str:
    """Lists the deflate libraries that byte-exact restoring of some OpenEXR files depends on."""
    use = "needed only for some files of 0.3.0" if kernels.load() else "in place of our own"
    return f"{recipes.INSTALLED} ({use})"


def _check_backend(name: str) -> bool | None:
    """Prints a backend's self-checks and speeds. Returns whether all passed, or None if absent."""
    say(f"backend {name}")
    try:
        backend = backends.choose(name, 1)
        if backend.name != name:
            raise BackendUnavailableError("the compiled kernels did not load")
    except BackendUnavailableError as error:
        say(f"  unavailable: {error}")
        return None
    reference = backends.choose("numpy" if name == "cpu" else "cpu", 1)
    results = {check: _self_check_result(backend, reference, check) for check in selfcheck.CHECKS}
    print_rows([(f"self-check of {check}", result) for check, result in results.items()])
    passed = [check for check, result in results.items() if result.startswith(_PASSED)]
    if name != "numpy" and "conversions" in passed:
        for line in speeds.stage_table(
            backend, [each for each in ("fast", "float") if each in passed]
        ):
            say(f"  {line}")
    return len(passed) == len(results)


def _self_check_result(backend: backends.Backend, reference: backends.Backend, check: str) -> str:
    """Runs one self-check of a backend against a reference, and returns the result as text."""
    size = _SIZE_FOR_NUMPY if "numpy" in (backend.name, reference.name) else selfcheck.SIZE
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:  # noqa: TID251
            selfcheck.check(backend, reference, check, size)
    except BackendUnavailableError as error:
        return f"FAILED: {error}"
    return f"passed, but {caught[0].message}" if caught else _PASSED
