"""Opens backends, and self-checks them by comparing results on test images with a reference.

Each profile has a separate check, so that one library's failure does not disable the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import backends
from ..backends import Backend, decode_plan, transforms
from ..backends.structs import Scene
from ..container.named import UNNAMED
from ..container.stored import Stored, open_stored
from ..errors import BackendUnavailableError, DamagedError
from ..options import EFFORTS, EXACT_PROFILES, MAX_PIXELS, PROFILES, EncodeOptions, Options
from ..pixel_types import HALVES, RGBE
from ..system import kernels
from ..system.threads import ForkSafeLock
from . import encoder, native_reader, planning, sources
from .batch_decoder import BatchPicture, Job, OpenBatch
from .pipeline import Task, in_order

CHECKS = ("conversions", *PROFILES, "paper with ht", "gain maps", "batches", "64 bits")
_PREVIEW_TOLERANCE = 12  # the mean difference; swapped or shifted colours far exceed it
SIZE = 34, 1032  # five tiles, which need two CUDA blocks, and large enough for nvJPEG to accept
_SMALL = 40, 72

_lock = ForkSafeLock()
_passed: set[object] = set()

StepResults = Iterator[tuple[str, bool]]


def built_in_picture(height: int = 41, width: int = 75) -> NDArray[np.float32]:
    """Returns a test image: gradients over eight stops, grain, a black patch and a bright pixel."""
    y, x = np.mgrid[:height, :width]
    tint = np.stack([1 + x / width, np.ones_like(x), 0.2 + y / height / 2], -1)
    grain = 1 + 0.03 * np.random.default_rng(0).random((height, width, 3))
    rgb = np.exp2(5 * x / width + 3 * y / height - 4)[..., None] * tint * grain
    rgb[4:9, 4:12] = 0
    rgb[height // 2, width // 2] = 1e9
    picture: NDArray[np.float32] = rgb.astype(np.float32)
    return picture


def check_once(backend: Backend, name: str, decoding_only: bool = False) -> None:
    """Runs a check on a GPU, unless that GPU has passed it in this process."""
    full = backend.xp, backend.device, name, False
    key = backend.xp, backend.device, name, decoding_only
    if backend.needs_self_check and _passed.isdisjoint([full, key]):
        with _lock.held():
            if _passed.isdisjoint([full, key]):
                check(backend, backends.choose("cpu", 1), name, decoding_only=decoding_only)
                _passed.add(key)


def check(
    backend: Backend,
    reference: Backend,
    name: str,
    size: tuple[int, int] = SIZE,
    decoding_only: bool = False,
) -> None:
    """Raises BackendUnavailableError if the backend's results differ from the reference's.

    With `decoding_only`, a profile's check leaves out the encoder, and so does not need nvJPEG.
    """
    others = {
        "conversions": _check_conversions,
        "gain maps": _check_gain_maps,
        "batches": _check_batches,
        "64 bits": _check_halves,
    }
    if name in others:
        results = others[name](backend, reference)
    else:
        results = _check_profile(backend, reference, name, size, decoding_only)
    try:
        with backend.active():
            failed = next((step for step, same in results if not same), None)
    except DamagedError as error:
        failed = f"decoding ({str(error).rpartition(': ')[2]})"
    if failed:
        raise BackendUnavailableError(
            f"the {backend.name} backend failed its self-check at {failed}, so it will not be used "
            f"for {name}; choose another, and please report the output of `gpucodec doctor`"
        )


def _equal(first: Any, second: Any) -> bool:
    return np.array_equal(first, second)


def _same_bytes(backend: Backend, actual: Any, expected: NDArray[Any]) -> bool:
    return backend.download(actual).tobytes() == expected.tobytes()


def _check_conversions(backend: Backend, reference: Backend) -> StepResults:
    """Yields (step, passed) for RGBE conversion, analysis, tone mapping and downscaling."""
    for dtype in map(np.dtype, ("float16", "float64", "float32")):
        with np.errstate(over="ignore"):
            rgb = sources.view_image(built_in_picture().astype(dtype))
        rgbe, under_test = (sources.to_rgbe(each, rgb, "clamp") for each in (reference, backend))
        yield f"{dtype} to RGBE", _same_bytes(backend, under_test, rgbe)
        floats = transforms.as_array(reference, rgbe, RGBE, dtype)
        yield (
            f"RGBE to {dtype}",
            _same_bytes(backend, transforms.as_array(backend, under_test, RGBE, dtype), floats),
        )
    source = sources.from_pixels(backend, under_test)
    expected = sources.from_pixels(reference, rgbe)
    yield (
        "the checksum and brightness",
        all(map(_equal, source.statistics, expected.statistics)),
    )
    scene = expected.scene._replace(white=expected.white or 0)
    for scale in (1, 4):
        sdr = reference.tone_map(rgbe, scene, scale)
        yield "tone mapping", _same_bytes(backend, backend.tone_map(under_test, scene, scale), sdr)
    for scale in (2, 8):
        smaller = backend.shrink(backend.upload(sdr), scale)
        yield "shrinking", _same_bytes(backend, smaller, reference.shrink(sdr, scale))


def _check_gain_maps(backend: Backend, reference: Backend) -> StepResults:
    """Yields (step, passed) for computing and encoding gain maps."""
    rgbe = sources.to_rgbe(reference, sources.view_image(built_in_picture(*SIZE)), "clamp")
    scene = Scene(white=sources.from_pixels(reference, rgbe).white or 0)
    sdr = reference.tone_map(rgbe, scene, 1)
    pixels = backend.upload(rgbe)
    for over, scale in ((sdr, 2), (None, 1)):
        wanted = reference.gain_map(rgbe, over, scene, (0, 1024), scale)
        own_over = None if over is None else backend.upload(over)
        codes = backend.gain_map(pixels, own_over, scene, (0, 1024), scale)
        yield "the gains", _same_bytes(backend, codes, wanted)
    shown = reference.decode_jpeg(backend.encode_jpeg(codes, 90, True))
    yield "the grey JPEG", _looks_alike(shown, wanted)


def _check_halves(backend: Backend, reference: Backend) -> StepResults:
    """Yields (step, passed) for splitting and joining 64-bit values, which no checksum covers."""
    bits = np.random.default_rng(0).integers(0, 2**52, (64, 64, 1), np.uint64)
    pixels = (bits | np.arange(bits.size, dtype=np.uint64).reshape(bits.shape) << 52).view(np.uint8)
    for sample in HALVES:
        halves = backend.split_halves(backend.upload(pixels), sample)
        for half, wanted in zip(halves, reference.split_halves(pixels, sample), strict=True):
            yield f"splitting {sample.name}", _same_bytes(backend, half, wanted)
        joined = backend.join_halves(*halves, sample)
        yield f"joining {sample.name}", _same_bytes(backend, joined, pixels)


def _check_batches(backend: Backend, reference: Backend) -> StepResults:
    """Yields (step, passed) for decoding every profile's test frames in one batch."""
    host = backends.choose("cpu", 1)  # the frames themselves are the reference
    files = []
    expected = []
    for profile in ("compact", "float", "exact"):
        options = EncodeOptions(profile=profile)
        for frame in _frames_for(profile, _SMALL):
            source = sources.to_source(host, sources.view_image(frame, options), options)
            files.append(encoder.encode(host, source, options))
            expected.append(source.pixels)
    batch = OpenBatch(backend, files, MAX_PIXELS)
    pictures = enumerate(contents and contents[UNNAMED] for contents in batch.contents)
    opened = [(index, each) for index, each in pictures if isinstance(each, BatchPicture)]
    jobs = [job for index, each in opened for job in Job.all_for(index, each, None, index)]
    targets = [backend.xp.empty((1, pixels.size), np.uint8) for pixels in expected]
    yield "the batch's checksums", not batch.decode(backend, jobs, targets)
    for index, _ in opened:
        yield "the batch's pixels", _same_bytes(backend, targets[index], expected[index])


def _looks_alike(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> bool:
    return bool(abs(first.astype(int) - second).mean() < _PREVIEW_TOLERANCE)


def _frames_for(profile: str, size: tuple[int, int]) -> list[NDArray[Any]]:
    """Returns test frames: a photo, then frames that use copies, a palette or each channel mode."""
    photo = built_in_picture(*size)
    small = built_in_picture(*map(min, size, _SMALL)).clip(max=99)
    if profile == "paper":
        return [photo, small]
    if profile == "exact":
        return _integer_frames(small)
    subject = small * (np.arange(small.shape[1]) % 32 < 20)[:, None].astype(np.float32)
    red, green, blue = np.moveaxis(small, -1, 0)
    if profile != "float":
        return [photo, subject, red.astype(np.float16)]
    sparse = np.round(green * 9).astype(np.float16)
    few = np.round(red * 9) / np.float32(255)
    bits = blue.view(np.uint32)
    cut = [(bits >> zeros << zeros).view(np.float32) for zeros in (8, 16)]
    all_modes = np.dstack([sparse, few, few, np.ones_like(red), *cut])
    all_modes[0, 0, 4] = 2.0**-140  # which a GPU may flush to zero
    return [photo.clip(max=99).astype(np.float16), subject, all_modes, sparse]


def _integer_frames(rgb: NDArray[np.float32]) -> list[NDArray[Any]]:
    """Returns 8-bit colour of an odd size, a palette, a mosaic of 16 bits, and labels."""
    colour = (rgb[1:, 1:].clip(max=4) * 60).astype(np.uint8)
    mosaic = (rgb[1:, 1:, 1].clip(max=4) * 4000).astype(np.uint16)
    mosaic[:, ::2] += 25000
    return [colour, colour // 64 * 70, mosaic, colour[..., 0] // 32 * np.int64(-70001)]


def _check_profile(
    backend: Backend, reference: Backend, name: str, size: tuple[int, int], decoding_only: bool
) -> StepResults:
    """Yields (step, passed) for encoding and decoding a profile's test frames."""
    threads = min(backend.frames_in_flight(None, 1), 2)  # a GPU is checked on two streams
    options = EncodeOptions(profile=name.split()[0], ht=name.endswith("ht"), threads=threads)
    first, *frames = _frames_for(name.split()[0], size)
    efforts = EFFORTS if name == "float" else [options.effort]
    others = [(frame, replace(options, effort=effort)) for frame in frames for effort in efforts]

    def prepare(case: tuple[NDArray[Any], EncodeOptions]) -> Task[list[tuple[str, bool]]]:
        return Task(
            backend, lambda worker: list(_check_frame(worker, reference, *case, decoding_only))
        )

    yield from _check_frame(backend, reference, first, options, decoding_only)
    for results in in_order(others, prepare, options):  # each frame runs on its own stream
        yield from results


def _decoded(backend: Backend, stored: Stored) -> Any:
    return decode_plan.run(backend, planning.plan_for([stored], MAX_PIXELS))[0]


def _decode_natively(backend: Backend, stored: Stored) -> Any:
    try:
        file = backend.open_native(stored.file.data, MAX_PIXELS, is_checked=False)
        return native_reader.decode(backend, file, 0, stored.pixel_type, None, None)
    except kernels.require().ReaderError as error:
        raise DamagedError(error.args[1]) from error


def _check_frame(
    backend: Backend,
    reference: Backend,
    frame: NDArray[Any],
    options: EncodeOptions,
    decoding_only: bool,
) -> StepResults:
    """Yields (step, passed) for encoding and decoding one test frame."""
    image = sources.view_image(frame, options)
    expected = sources.to_source(reference, image, options)
    reference_file = open_stored(encoder.encode(reference, expected, options), backend.host_bytes)
    if not decoding_only:
        source = sources.to_source(backend, image, options)
        tested_file = open_stored(encoder.encode(backend, source, options))
        shown, wanted = (
            reference.decode_jpeg(each.file.preview()) for each in (tested_file, reference_file)
        )
        yield "the preview", _looks_alike(shown, wanted)
        yield "encoding", _same_bytes(reference, _decoded(reference, tested_file), expected.pixels)
        if options.profile in ("fast", *EXACT_PROFILES):
            yield (
                "the bytes",
                tested_file.file.chunk(b"TILE").rest() == reference_file.file.chunk(b"TILE").rest(),
            )
    decoded = _decoded(backend, reference_file)
    yield "decoding", _same_bytes(backend, decoded, expected.pixels)
    if backend.has_native_reader and options.profile != "paper":
        yield (
            "the C library",
            _same_bytes(backend, _decode_natively(backend, reference_file), expected.pixels),
        )
    if decoded.dtype == np.float32:
        yield (
            "widening",
            _same_bytes(backend, backend.as_type(decoded, np.dtype(float)), frame.astype(float)),
        )


def open_backend(options: Options, device: int | None = None) -> backends.Backend:
    """Returns the backend, once it has passed the self-checks that the options need.

    `device` is the GPU that the caller's array is on, if any.
    """
    backend = backends.choose(options.backend, options.thread_count, device)
    check_once(backend, "conversions")
    if isinstance(options, EncodeOptions):
        if options.profile in EXACT_PROFILES:
            check_once(backend, "float")
            check_once(backend, "exact")
            check_once(backend, "64 bits")
        elif options.profile:
            check_once(backend, "paper with ht" if options.ht else options.profile)
        if options.gain_map:
            check_once(backend, "gain maps")
    return backend
