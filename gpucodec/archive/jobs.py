"""Encodes, decodes or verifies one file. A job may run again after a crash, anywhere."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import imagecodecs
import numpy as np

from .. import api, codec
from ..errors import DamagedError, Error, NoHdrLayerError
from ..formats import container, sniff
from ..options import DecodeOptions, EncodeOptions
from ..system import atomic
from . import floats, outcome
from .outcome import SKIPPED, Outcome
from .plan import FLOAT_SUFFIXES, JPEG_SUFFIXES, RADIANCE_SUFFIXES, Job

Result = TypeVar("Result")


@dataclass(frozen=True)
class Settings:
    encoding: EncodeOptions
    decoding: DecodeOptions
    force: bool = False
    remove: bool = False
    lossy: bool = False
    form: str | None = None  # as for plan.decoded_name
    coders: Executor | None = None  # threads that compute, and never wait for a write

    def compute(self, work: Callable[[], Result]) -> Result:
        return self.coders.submit(work).result() if self.coders else work()

    def on_threads(self, threads: int) -> "Settings":
        return replace(
            self,
            encoding=replace(self.encoding, threads=threads),
            decoding=replace(self.decoding, threads=threads),
        )

    @property
    def max_pixels(self) -> int:
        return self.decoding.max_pixels

    @property
    def reading(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self.decoding).items() if name != "dtype"}


def run(action: str, job: Job, settings: Settings) -> Outcome:
    result = Outcome(str(job.source), str(job.target) if job.target else None)
    with result.catching():
        if job.problem:
            raise ValueError(job.problem)
        try:
            {"encode": _encode, "decode": _decode, "verify": _verify}[action](job, settings, result)
        except NoHdrLayerError:
            if not is_bystander(job):
                raise
            result.status, result.output, result.input_bytes = SKIPPED, None, 0
            result.notes.append("no HDR layer; taken for an ordinary JPEG")
    return result


def is_bystander(job: Job) -> bool:
    """Whether a JPEG in a folder may well be someone else's."""
    inner = Path(job.source.stem).suffix.lower()
    return job.walked and inner not in RADIANCE_SUFFIXES + FLOAT_SUFFIXES


def _encode(job: Job, settings: Settings, result: Outcome) -> None:
    assert job.target
    if settings.remove and not os.path.lexists(job.source) and job.target.exists():
        decompress(job.target.read_bytes(), settings)  # an earlier try got all the way
        result.status, result.removed = SKIPPED, True
        return
    data, status = outcome.read(job.source)
    result.input_bytes = len(data)
    taken = outcome.is_taken(job.source, job.target, settings.force)
    coded, is_done = settings.compute(partial(_code, data, job, taken, settings, result))
    if is_done:
        result.status, result.output_bytes = SKIPPED, job.target.stat().st_size
    elif taken:
        raise outcome.taken_error(job.target)
    else:
        outcome.write(job.target, coded, settings.force, atomic.status_of(status))
        result.output_bytes = len(coded)
    if settings.remove and status:
        del coded, data  # a panorama needs the memory
        atomic.sync(job.target)
        check_restores(job.target.read_bytes(), job.source, settings)
        outcome.remove_unchanged(job.source, status)
        result.removed = True


def _code(
    data: bytes, job: Job, taken: bool, settings: Settings, result: Outcome
) -> tuple[bytes, bool]:
    """The output, and whether the target already holds this picture."""
    assert job.target
    if job.source.suffix.lower() in FLOAT_SUFFIXES:
        coded = _encode_floats(data, job.source.suffix.lower(), settings, result)
        return coded, taken and _holds_same_pixels(job.target, coded)
    if taken:
        return b"", _holds_file(job.target, data)
    return api.compress(data, max_pixels=settings.max_pixels, **vars(settings.encoding)), False


def check_restores(coded: bytes, original: Path, settings: Settings) -> None:
    if decompress(coded, settings) != original.read_bytes():
        raise DamagedError("its output does not restore it, so it was not removed")


def _holds_file(target: Path, data: bytes) -> bool:
    with contextlib.suppress(Error):
        original = codec.open_stored(target.read_bytes()).original()
        return bool(original and original.matches(data))
    return False


def _holds_same_pixels(target: Path, coded: bytes) -> bool:
    with contextlib.suppress(Error):
        old, new = codec.open_stored(target.read_bytes()), codec.open_stored(coded)
        return (old.width, old.height, old.checksum) == (new.width, new.height, new.checksum)
    return False


def _encode_floats(data: bytes, suffix: str, settings: Settings, result: Outcome) -> bytes:
    kind = sniff.describe(data)
    if settings.remove:
        raise ValueError(
            f"--rm is for Radiance files only: {kind} does not come back byte for byte"
        )
    pixels, result.dropped_channels = floats.read(data, suffix, settings.max_pixels)
    if pixels.dtype != np.uint8:
        if not settings.lossy:
            raise ValueError(f"storing {kind} rounds its floats to RGBE; pass --lossy to allow it")
        rgb, pixels = pixels, api.to_rgbe(pixels, invalid=settings.encoding.invalid)
        result.largest_error, clamped = floats.rounding(rgb, api.from_rgbe(pixels))
        result.notes.append(
            f"rounded to RGBE; the largest error is {result.largest_error:.3%} of a pixel's "
            "brightest channel"
        )
        if clamped:
            result.notes.append(f"clamped {clamped} NaN, infinite, negative or too large values")
    if result.dropped_channels:
        result.notes.append(f"dropped the channels {', '.join(result.dropped_channels)}")
    return api.encode(pixels, **vars(settings.encoding))


def _decode(job: Job, settings: Settings, result: Outcome) -> None:
    data, status = outcome.read(job.source)
    result.input_bytes = len(data)
    restore(data, job, atomic.status_of(status), settings, result)


def restore(
    data: bytes, job: Job, like: atomic.Status | None, settings: Settings, result: Outcome
) -> None:
    """Writes the job's target from one of our JPEG files."""
    assert job.target
    taken = outcome.is_taken(job.source, job.target, settings.force)
    suffix = job.target.suffix.lower()
    restored = settings.compute(partial(_convert, data, suffix, job.target_named, settings, result))
    if not taken:
        outcome.write(job.target, restored, settings.force, like)
    elif job.target.read_bytes() == restored:
        result.status = SKIPPED
    else:
        raise outcome.taken_error(job.target)
    result.output_bytes = len(restored)


def _convert(data: bytes, suffix: str, named: bool, settings: Settings, result: Outcome) -> bytes:
    if settings.form == "sdr":
        bare = container.without_layer(container.read(data))
        if suffix != ".png":
            return bare
        return bytes(imagecodecs.png_encode(api.decode_sdr(bare, max_pixels=settings.max_pixels)))
    if settings.form:
        suffix = f".{settings.form}"
    if suffix in FLOAT_SUFFIXES:
        found = api.info(data)
        if settings.form or named or found.original_size is None:
            if found.xyz:
                result.notes.append("the three channels are CIE XYZ, as in the original")
            rgb = api.decode(data, dtype="float32", **settings.reading)
            return floats.write(rgb if isinstance(rgb, np.ndarray) else rgb.get(), suffix)
    if named and suffix in (*JPEG_SUFFIXES, ".png"):
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    return api.decompress(data, **settings.reading)


def _verify(job: Job, settings: Settings, result: Outcome) -> None:
    data, _ = outcome.read(job.source)
    result.input_bytes, result.output_bytes = len(data), len(decompress(data, settings))


def decompress(data: bytes, settings: Settings) -> bytes:
    return settings.compute(partial(api.decompress, data, **settings.reading))
