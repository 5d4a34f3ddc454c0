"""The steps of the GPU check that use gpucodec. bench/gpu_check.py runs each in its own process."""

import contextlib
import importlib.metadata
import io
import itertools
import platform
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import gpucodec
from gpucodec import backends
from gpucodec.backends.cuda import codecs, jpegs, runtime
from gpucodec.codec import selfcheck, slrme
from gpucodec.container import hdr_layer

from . import common, gpu_pictures

_PACKAGES = re.compile(r"numpy|imagecodecs|openexr|pytest|torch|cupy.*|nvidia-(nv|libnv|cuda-).*")
_PICTURES_OF_A_KIND = 3
_SMALL = 40, 72
SETTINGS: dict[str, list[dict[str, Any]]] = {
    gpu_pictures.RGBE: [
        {"profile": "compact"},
        {"profile": "compact", "gain_map": True},
        {"profile": "fast"},
        {"profile": "paper"},
        {"profile": "paper", "ht": True},
    ],
    gpu_pictures.FLOAT16: [{"profile": "float"}, {"profile": "exact", "effort": 1}],
    gpu_pictures.RGBD: [{"profile": "exact", "preview_scale": 1}],
}


def _forbid_fallbacks() -> None:
    """Makes each fallback to the host an error, and not only the first of its kind."""
    runtime._warned.clear()
    warnings.filterwarnings("error", ".*so the host does that", RuntimeWarning)


def self_checks(size: tuple[int, int] = selfcheck.SIZE) -> bool:
    backend, reference = backends.choose("cuda", 1), backends.choose("cpu", 1)
    failures = 0
    for name in selfcheck.CHECKS:
        _forbid_fallbacks()
        try:
            seconds = common.host_clock(lambda n=name: selfcheck.check(backend, reference, n, size))
            print(f"self-check of {name}: passed in {seconds:.1f} s, any compilation included")
        except (gpucodec.Error, RuntimeWarning) as error:
            print(f"self-check of {name}: FAILED: {error}")
            failures += 1
    return not failures


def environment(_: Path | None) -> bool:
    """Prints the versions and the device, and runs the self-checks, which compile the kernels."""
    common.print_machine()
    print(f"Python {platform.python_version()}, {platform.platform()}")
    versions = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    for name in sorted(filter(_PACKAGES.fullmatch, versions)):
        print(name, versions[name])
    print("GPU:", runtime.describe_device())
    print(
        "tile blocks that run at once:", backends.choose("cuda", 1)._resident_blocks("decode_tiles")
    )
    return self_checks()


def every_kernel(_: Path | None) -> bool:
    """Launches every kernel on small pictures, for compute-sanitizer."""
    runtime.load_cupy().cuda.set_allocator(None)  # a pool would hide an access out of bounds
    return self_checks(_SMALL)


@contextlib.contextmanager
def _recording_nvimgcodec() -> Iterator[dict[str, list[bytes]]]:
    """Lists the streams that nvImageCodec wrote and read. It is given only its GPU backends."""
    streams: dict[str, list[bytes]] = {"jpeg": [], "jpeg2k": [], "decoded": []}
    encode, decode = codecs._encode, codecs._decode

    def record_encode(arrays: Any, codec: str, *rest: Any) -> list[bytes]:
        results = encode(arrays, codec, *rest)
        streams[codec] += results
        return results

    def record_decode(coded: Any, *rest: Any) -> None:
        decode(coded, *rest)
        streams["decoded"] += coded

    with mock.patch.multiple(codecs, _encode=record_encode, _decode=record_decode):
        yield streams


def _encode(arrays: dict[str, Any], **options: Any) -> bytes:
    if len(arrays) == 1:
        return gpucodec.encode(arrays["image"], **options)
    gpucodec.save(file := io.BytesIO(), arrays, **options)
    return file.getvalue()


def _check_decodes(data: bytes, arrays: dict[str, Any], backend: str) -> None:
    for name, wanted in arrays.items():
        decoded = gpucodec.decode(data, backend=backend, layer=name if len(arrays) > 1 else None)
        if (decoded.get() if backend == "cuda" else decoded).tobytes() != wanted.tobytes():
            raise RuntimeError(f"{backend} decoded other values")


def cross_check(arrays: dict[str, Any], options: dict[str, Any]) -> list[Any]:
    """Encodes on each backend and decodes on the other. Returns the cells of a row."""
    on_device = {name: runtime.load_cupy().asarray(array) for name, array in arrays.items()}
    by_cpu = _encode(arrays, backend="cpu", **options)
    _check_decodes(_encode(on_device, **options), arrays, "cuda")  # the self-checks run here
    with _recording_nvimgcodec() as streams:
        by_gpu = _encode(on_device, **options)
        _check_decodes(by_gpu, arrays, "cpu")
        _check_decodes(by_cpu, arrays, "cuda")
    # The end of a JPEG file is its scan, which our container leaves in one piece.
    if not streams["jpeg"] or not all(each[-256:] in by_gpu for each in streams["jpeg"]):
        raise RuntimeError("nvJPEG did not write the preview")
    if options["profile"] == "paper":
        written = slrme.plan_for(hdr_layer.read(by_gpu), arrays["image"].shape[:2]).streams
        if streams["jpeg2k"] != written or len(streams["decoded"]) != len(written):
            raise RuntimeError("nvJPEG2000 did not code the layer")
    return [len(by_gpu), len(by_cpu), *map(len, streams.values())]


@mock.patch.object(jpegs, "MAX_HOST_PREVIEW_PIXELS", 0)  # so that small previews test nvJPEG too
def pictures(folder: Path | None) -> bool:
    print("GPU:", runtime.describe_device())
    rows, failures = [], []
    for kind, settings in SETTINGS.items():
        found = itertools.islice(gpu_pictures.pictures_of(kind, folder), _PICTURES_OF_A_KIND)
        for picture, options in itertools.product(found, settings):
            name = f"{picture.origin}, " + ", ".join(f"{k}={v}" for k, v in options.items())
            _forbid_fallbacks()
            try:
                rows.append([name, *cross_check(picture.arrays, options)])
            except (gpucodec.Error, RuntimeError, RuntimeWarning) as error:
                failures.append(f"{name}: FAILED: {error}")
    head = ["", "cuda, bytes", "cpu, bytes", "nvJPEG wrote", "nvJPEG2000 wrote", "and read"]
    common.print_table("Encoded on each backend, and decoded exactly on the other", head, rows)
    print("", *failures, sep="\n")
    return not failures


STEPS = {step.__name__: step for step in (environment, pictures, every_kernel)}
