"""The job that encodes one original file as a JPEG with an HDR layer."""

import functools
from pathlib import Path

from ..errors import DamagedError, NewerVersionError
from ..system import atomic
from . import contents, files, plan
from .inputs import MISSING
from .job import SKIPPED, CoveredInput, Job, JobResult, Progress
from .settings import Settings


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Encodes the job's input, or skips it if an equivalent output already exists."""
    (source,) = job_result.job.inputs
    (output,) = job_result.job.outputs
    outcome = job_result.outcome
    if (
        source.problem == MISSING
        and settings.remove
        and _was_already_removed(job_result.job, settings)
    ):
        outcome.status = SKIPPED
        outcome.note("gone already, and its output restores")
        return
    if problem := source.problem or output.problem:
        raise ValueError(problem)
    data, status = files.read(source.path)
    target = output.path
    outcome.input_bytes = len(data)
    size = 0

    @functools.cache
    def make() -> bytes:
        encoded = settings.compute(lambda: contents.encode(data, source.suffix, settings))
        outcome.remark(encoded.remarks)
        return encoded.data

    def check_same() -> None:
        nonlocal size
        size = len(existing := target.read_bytes())
        if existing == make():
            return
        try:
            if not contents.holds(existing, data, source.suffix, settings):
                raise _mismatch_error(target, existing, data, settings)
        except NewerVersionError as error:
            raise files.conflict(target, f"what this release cannot read ({error})") from None
        except contents.UNREADABLE as error:
            raise files.conflict(target, f"no valid gpucodec data ({error})") from None
        if other := contents.difference(existing, make(), settings.encoding):
            raise ValueError(
                f"{target} exists and holds this picture, but with {other}; give the options that "
                "made it, or --force to encode it again"
            )

    if not files.store(target, settings.force, atomic.status_of(status), check_same, make):
        outcome.status = SKIPPED
    outcome.output_bytes = size or len(make())
    job_result.written[0] = target
    if status:
        job_result.covered.append(CoveredInput(source.path, status, outcome))


def _mismatch_error(target: Path, existing: bytes, data: bytes, settings: Settings) -> ValueError:
    """Returns the error that explains why an existing output does not match the input."""
    restored = contents.restore(existing, settings)
    if not contents.is_same(data, restored, settings):
        return files.conflict(target, "another picture, or this one in another form")
    if settings.lossy:
        return ValueError(
            f"{target} exists and holds this picture with no loss; give the rounded picture "
            "another name with -o"
        )
    return ValueError(
        f"{target} exists and holds the input's contents, but not its bytes, so the input was "
        "not removed; --force encodes it again"
    )


def verify(job_result: JobResult, settings: Settings) -> None:
    """Raises DamagedError unless the output on disk restores the input byte for byte."""
    target = job_result.written[0]
    if (
        contents.decompress(target.read_bytes(), settings)
        != job_result.covered[0].path.read_bytes()
    ):
        raise DamagedError(f"{target} does not restore the input byte for byte")


def _was_already_removed(job: Job, settings: Settings) -> bool:
    """Returns whether an earlier run encoded the missing input and then deleted it.

    Only the output's name distinguishes this case from a mistyped input path.
    """
    path = job.inputs[0].path
    target = job.outputs[0].path
    has_matching_name = target.name == plan.encoded_name(path.name) and path.parent.is_dir()
    if not has_matching_name or job.outputs[0].problem or not target.is_file():
        return False
    return bool(contents.decompress(target.read_bytes(), settings))
