"""The job that restores or verifies the original file stored in one gpucodec JPEG."""

import contextlib
import functools
from pathlib import Path

from .. import api, formats
from ..container import gain_map
from ..container.stored import open_stored
from ..errors import DamagedError, NewerVersionError, damaged
from ..formats import radiance
from ..formats.protocol import Restored
from ..system import atomic
from . import compare, contents, conversion, files, removal, suffixes
from .job import INEXACT, SKIPPED, CoveredInput, JobResult, Outcome, Output, Progress
from .settings import Settings


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Restores one JPEG to its output, or only checks the JPEG if the command is `verify`."""
    (source,) = job_result.job.inputs
    outputs = job_result.job.outputs
    outcome = job_result.outcome
    data, status = files.read(source.path)
    outcome.input_bytes = len(data)
    contents.checked_jpeg(data, not source.is_from_folder)
    if settings.output_format == "sdr":
        like = atomic.status_of(status)
        job_result.written[0] = restore_preview(data, outputs[0], like, settings, outcome)
        return
    stored = open_stored(data, salvages=True)
    damage = stored.file.damage
    if not outputs or settings.compares:
        if damage:
            raise DamagedError(damage + formats.damage_hint(stored))
        if outputs:
            compare.compare(data, outputs[0], settings, outcome)
        else:
            check(data, settings, outcome)
        if gain_map.is_cut(data, stored.file.layout):
            raise damaged("it is cut short in its gain map, though its HDR picture is whole")
        return
    target = restore(data, outputs[0], atomic.status_of(status), settings, outcome)
    job_result.written[0] = target
    if damage:
        raise DamagedError(f"{damage}; its HDR layer is whole, and {target} is restored from it")
    if status:
        job_result.covered.append(CoveredInput(source.path, status, outcome))


def check(data: bytes, settings: Settings, outcome: Outcome) -> None:
    """Restores a JPEG in memory to test its checksums, and records the result in `outcome`."""
    restored = contents.restore(data, settings)
    outcome.output_bytes = len(restored.data)
    outcome.note(*restored.notes)
    if restored.left_out:
        outcome.status = INEXACT


def verify(job_result: JobResult, settings: Settings) -> None:
    """Raises an error unless the output on disk contains everything in the input JPEG."""
    data = job_result.covered[0].path.read_bytes()
    check_restored(data, job_result.written[0], settings)


def restore(
    data: bytes, output: Output, like: atomic.Status | None, settings: Settings, outcome: Outcome
) -> Path:
    """Writes the file that a gpucodec JPEG restores to, and returns the path that was used."""
    if output.problem:
        raise ValueError(output.problem)
    target = (
        output.holding(contents.restored_name(data, settings.decoding.layer))
        if output.follows_contents
        else output.path
    )
    outcome.output = str(target)
    size = 0

    @functools.cache
    def make() -> Restored:
        restored = _converted(data, output, target, settings)
        outcome.note(*restored.notes)
        return restored

    def check_same() -> None:
        nonlocal size
        size = len(existing := target.read_bytes())
        wanted = make()
        with contextlib.suppress(ValueError):  # the target is a broken OpenEXR file
            if contents.is_same(existing, wanted, settings):
                return
        if suffixes.of(target) in suffixes.FLOATS and _is_rounded(data):
            raise ValueError(
                f"{target} exists and is different. The JPEG holds only a picture rounded to RGBE, "
                "so the exact values, other channels and attributes of that file would be lost; "
                "choose another output with -o"
            )
        raise files.conflict(target)

    if not files.store(target, settings.force, like, check_same, lambda: make().data):
        outcome.status = SKIPPED
    if make().left_out:
        outcome.status = INEXACT
    outcome.output_bytes = size or len(make().data)
    return target


def restore_preview(
    data: bytes, output: Output, like: atomic.Status | None, settings: Settings, outcome: Outcome
) -> Path:
    """Writes the JPEG's SDR preview. If the HDR layer is unreadable, raises an error afterwards."""
    try:
        stored = open_stored(data, salvages=True)
    except (DamagedError, NewerVersionError) as error:
        try:
            api.decode_sdr(data, max_pixels=settings.max_pixels)
        except DamagedError:
            raise error from None
        target = restore(data, output, like, settings, outcome)
        raise type(error)(f"{error}; its preview is written to {target}") from None
    if stored.file.damage:
        raise DamagedError(stored.file.damage + formats.damage_hint(stored))
    return restore(data, output, like, settings, outcome)


def _is_rounded(data: bytes) -> bool:
    stored = open_stored(data, salvages=True)
    return stored.pixel_type.is_rgbe and formats.restored_format(stored) is radiance.RADIANCE


def check_restored(data: bytes, target: Path, settings: Settings, is_frame: bool = False) -> None:
    """Raises an error unless the file at `target` contains everything that the JPEG `data` does."""
    stored = open_stored(data)
    suffix = suffixes.of(target)
    wanted = settings.compute(lambda: conversion.convert(stored, suffix, False, settings))
    if not contents.is_same(target.read_bytes(), wanted, settings):
        raise DamagedError(f"{target} differs from the file that the JPEG restores")
    name = None if is_frame else target.name
    lacking = wanted.left_out or settings.compute(
        lambda: tuple(removal.unrestored_parts(stored, name, settings))
    )
    if lacking:
        where = f", in the frame that became {target}" if is_frame else ""
        raise ValueError(f"nothing else holds this{where}: {', and '.join(lacking)}")


def _converted(data: bytes, output: Output, target: Path, settings: Settings) -> Restored:
    suffix = suffixes.of(target)
    if settings.output_format == "sdr":
        return Restored(settings.compute(lambda: conversion.preview_file(data, suffix, settings)))
    stored = open_stored(data, salvages=True)
    return settings.compute(lambda: conversion.convert(stored, suffix, output.is_named, settings))
