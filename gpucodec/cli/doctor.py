"""What `doctor` finds out about the system and each backend."""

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
    print_rows(_system())
    say("packages")
    versions = {
        package.name.lower(): package.version for package in importlib.metadata.distributions()
    }
    print_rows([(name, versions[name]) for name in sorted(filter(_PACKAGES.fullmatch, versions))])
    verdicts = {name: _examine(name) for name in ("numpy", "cpu", "cuda")}
    if with_speeds:
        say("")
        for line in speeds.table(
            [backends.choose(name, 1) for name in ("cpu", "cuda") if verdicts[name]]
        ):
            say(line)
    return int(False in verdicts.values() or verdicts["cpu"] is None)


def _system() -> list[tuple[str, object]]:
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
    """Lists the libraries on which the very bytes of older OpenEXR files may depend."""
    use = "needed only for some files of 0.3.0" if kernels.load() else "in place of our own"
    return f"{recipes.INSTALLED} ({use})"


def _examine(name: str) -> bool | None:
    """Returns whether the backend passed. None if it is not there."""
    say(f"backend {name}")
    try:
        backend = backends.choose(name, 1)
        if backend.name != name:
            raise BackendUnavailableError("the compiled kernels did not load")
    except BackendUnavailableError as error:
        say(f"  unavailable: {error}")
        return None
    reference = backends.choose("numpy" if name == "cpu" else "cpu", 1)
    verdicts = {check: _verdict(backend, reference, check) for check in selfcheck.CHECKS}
    print_rows([(f"self-check of {check}", verdict) for check, verdict in verdicts.items()])
    passed = [check for check, verdict in verdicts.items() if verdict.startswith(_PASSED)]
    if name != "numpy" and "conversions" in passed:
        for line in speeds.stage_table(
            backend, [each for each in ("fast", "float") if each in passed]
        ):
            say(f"  {line}")
    return len(passed) == len(verdicts)


def _verdict(backend: backends.Backend, reference: backends.Backend, check: str) -> str:
    size = _SIZE_FOR_NUMPY if "numpy" in (backend.name, reference.name) else selfcheck.SIZE
    try:
        with warnings.catch_warnings(record=True, action="always") as detours:  # noqa: TID251
            selfcheck.check(backend, reference, check, size)
    except BackendUnavailableError as error:
        return f"FAILED: {error}"
    return f"passed, but {detours[0].message}" if detours else _PASSED
