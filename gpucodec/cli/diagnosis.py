"""The doctor command."""

import contextlib
import importlib.metadata
import platform
import re
import time
from collections.abc import Callable

import imagecodecs

from .. import __version__, api, backends
from ..api import selfcheck
from ..errors import BackendUnavailableError
from ..system import kernels
from ..system.threads import usable_cores
from .report import print_rows, say

_PACKAGES = re.compile(
    r"(numpy|imagecodecs|xxhash|av|openexr|distributed|cupy.*|nvidia-(nvimgcodec|nvjpeg|cuda-nvrtc).*)"
)


def run() -> int:
    say(f"gpucodec {__version__}")
    print_rows(_system())
    say("packages")
    versions = {found.name.lower(): found.version for found in importlib.metadata.distributions()}
    print_rows([(name, versions[name]) for name in sorted(filter(_PACKAGES.fullmatch, versions))])
    say("backends")
    verdicts = {name: _examine(name) for name in ("numpy", "cpu", "cuda")}
    print_rows(list(verdicts.items()))
    is_broken = any(verdict.startswith("FAILED") for verdict in verdicts.values())
    return int(is_broken or verdicts["cpu"].startswith("unavailable"))


def _system() -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = [
        ("Python", f"{platform.python_implementation()} {platform.python_version()}"),
        ("system", f"{platform.platform()}, {usable_cores()} usable cores"),
        ("codecs", f"{imagecodecs.jpeg8_version()}, {imagecodecs.jpeg2k_version()}"),
    ]
    if core := kernels.load():
        from ..backends.cpu import simd_level

        with contextlib.suppress(BackendUnavailableError):
            rows.append(("SIMD", f"{simd_level()} (of {', '.join(core.levels())})"))
    with contextlib.suppress(BackendUnavailableError):
        from ..backends.cuda import runtime

        rows.append(("GPU", runtime.describe_device()))
    return rows


def _examine(name: str) -> str:
    try:
        backend = backends.choose(name, 1)
    except BackendUnavailableError as error:
        return f"unavailable: {error}"
    if backend.name != name:
        return "unavailable: the compiled kernels did not load"
    try:
        selfcheck.check(backend, backends.choose("cpu" if name == "numpy" else "numpy", 1))
    except BackendUnavailableError as error:
        return f"FAILED: {error}"
    height, width = (64, 128) if name == "numpy" else (1080, 1920)
    image = backend.upload(api.to_rgbe(selfcheck.built_in_picture(height, width)))
    data = api.encode(image, backend=name)
    calls = lambda: api.encode(image, backend=name), lambda: api.decode(data, backend=name)
    encoding, decoding = (width * height / 1e6 / _seconds(call) for call in calls)
    return (
        f"self-check passed; compact at {width} x {height} encodes {encoding:.3g} and decodes "
        f"{decoding:.3g} megapixels a second"
    )


def _seconds(call: Callable[[], object]) -> float:
    """Both directions end by reading a result from the device, so the host's clock is right."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
