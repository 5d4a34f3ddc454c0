"""Encodes, decodes or verifies one file. A job may run again after a crash, anywhere."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .. import api
from ..errors import DamagedError, NoHdrLayerError
from ..formats import container
from ..system import atomic
from . import contents, keeping
from .keeping import Claims, Kept, Original
from .outcome import SKIPPED, Outcome
from .plan import FLOAT_SUFFIXES, MISSING, ORIGINAL_SUFFIXES, Job
from .settings import Settings


def outcome_of(job: Job) -> Outcome:
    return Outcome(str(job.source), str(job.target) if job.target else None)


def run(action: str, job: Job, settings: Settings, claims: Claims, result: Outcome) -> Kept | None:
    """Removes nothing. Returns what `keeping.release` needs for that, if there is an original."""
    with result.catching(), sparing_bystanders(job, result):
        if job.problem == MISSING and settings.remove and _was_removed(action, job, settings):
            result.status = SKIPPED
            result.notes.append("gone already, and its output restores")
            return None
        if job.problem:
            raise ValueError(job.problem)
        data, status = keeping.read(job.source)
        result.input_bytes = len(data)
        if action == "decode":
            job = with_fitting_target(job, data, settings, result)
        with claims.on(job.target, result.input):
            work = {"encode": _encode, "decode": _decode, "verify": _verify}[action]
            work(data, job, atomic.status_of(status), settings, result)
        if status and job.target:
            verify = partial(
                _check_restores if action == "encode" else _check_restored, job, settings
            )
            return Kept([Original(job.source, status, result)], [job.target], verify)
    return None


def with_fitting_target(job: Job, data: bytes, settings: Settings, result: Outcome) -> Job:
    if job.target and not job.target_named:
        job = dataclasses.replace(job, target=contents.fitting_name(job.target, data, settings))
    result.output = str(job.target)
    return job


@contextlib.contextmanager
def sparing_bystanders(job: Job, result: Outcome) -> Iterator[None]:
    """A JPEG or a video in a folder may well be someone else's."""
    try:
        yield
    except NoHdrLayerError:
        if not job.walked or Path(job.source.stem).suffix.lower() in ORIGINAL_SUFFIXES:
            raise
        result.status, result.output, result.input_bytes = SKIPPED, None, 0
        result.notes.append("no HDR layer; taken for another program's file")


def _was_removed(action: str, job: Job, settings: Settings) -> bool:
    if action != "encode" or not job.target or not job.target.is_file():
        return False
    return bool(contents.decompress(job.target.read_bytes(), settings))


def _encode(
    data: bytes, job: Job, like: atomic.Status | None, settings: Settings, result: Outcome
) -> None:
    target, suffix = job.target, job.source.suffix.lower()
    assert target
    size = 0

    def check_held() -> None:
        nonlocal size
        size = len(coded := target.read_bytes())
        try:
            if not contents.holds(coded, data, suffix, settings, result):
                raise keeping.conflict(target, "another picture")
        except contents.UNREADABLE as error:
            raise keeping.conflict(target, f"nothing that restores ({error})") from None

    def make() -> bytes:
        nonlocal size
        coded = settings.compute(partial(contents.encode, data, suffix, settings, result))
        size = len(coded)
        return coded

    if not keeping.store(target, [job.source], settings.force, like, check_held, make):
        result.status = SKIPPED
    result.output_bytes = size


def _check_restores(job: Job, settings: Settings) -> None:
    assert job.target
    if contents.decompress(job.target.read_bytes(), settings) != job.source.read_bytes():
        raise DamagedError(f"{job.target} does not restore it")


def _check_restored(job: Job, settings: Settings) -> None:
    check_restored(job.source.read_bytes(), job, settings)


def check_restored(data: bytes, job: Job, settings: Settings) -> None:
    assert job.target
    wanted = _converted(data, job, settings, Outcome(""))
    if not contents.is_same(job.target.read_bytes(), wanted, settings):
        raise DamagedError(f"{job.target} is not what it restores")


def _converted(data: bytes, job: Job, settings: Settings, result: Outcome) -> bytes:
    assert job.target
    how = job.target.suffix.lower(), job.target_named, settings, result
    return settings.compute(partial(contents.convert, data, *how))


def _decode(
    data: bytes, job: Job, like: atomic.Status | None, settings: Settings, result: Outcome
) -> None:
    container.check_alone(data)
    restore(data, job, like, settings, result)


def restore(
    data: bytes, job: Job, like: atomic.Status | None, settings: Settings, result: Outcome
) -> None:
    """Writes the job's target from one of our JPEG files."""
    target = job.target
    assert target
    make = functools.cache(partial(_converted, data, job, settings, result))
    size = 0

    def check_held() -> None:
        nonlocal size
        size = len(found := target.read_bytes())
        wanted = make()
        with contextlib.suppress(ValueError):  # the target is a broken OpenEXR file
            if contents.is_same(found, wanted, settings):
                return
        if target.suffix.lower() in FLOAT_SUFFIXES and api.info(data).dtype == "uint8":
            raise ValueError(
                f"{target} exists and is different. The JPEG holds only a picture rounded to RGBE, "
                "so the exact values, other channels and attributes of that file would be lost; "
                "choose another output with -o"
            )
        raise keeping.conflict(target)

    if not keeping.store(target, [job.source], settings.force, like, check_held, make):
        result.status = SKIPPED
    result.output_bytes = size or len(make())


def _verify(
    data: bytes, job: Job, like: atomic.Status | None, settings: Settings, result: Outcome
) -> None:
    container.check_alone(data)
    result.output_bytes = len(contents.decompress(data, settings))
