"""Implements --rm: decides which inputs are safe to delete, and deletes them.

This module also finds data in a JPEG that restoring would lose, such as added metadata or a custom
preview. The file operations themselves are in `system.deleting`.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from .. import formats
from ..backends import Backend
from ..codec import planning
from ..codec.selfcheck import open_backend
from ..container import camera, hdr_layer, jpeg
from ..container.stored import PREVIEW_CHECKSUM, Stored
from ..formats.video.labels import label_in
from ..preview import colormap, regenerate
from ..system import atomic, deleting
from ..system.deleting import Version
from .job import CoveredInput, Job, JobResult, Outcome
from .settings import Settings

_FOREIGN_PREVIEW = (
    "a preview that cannot be made again from the picture, such as one that a caller supplied "
    "(`decode --sdr` saves it)"
)


def families(jobs: Sequence[Job], is_removing: bool) -> list[list[Job]]:
    """Groups jobs whose inputs are links to one file, so that --rm deletes all or none of them."""
    by_key: dict[object, list[Job]] = {}
    for number, job in enumerate(jobs):
        is_linkable = is_removing and len(job.inputs) == 1
        key = os.path.realpath(job.inputs[0].path) if is_linkable else number
        by_key.setdefault(key, []).append(job)
    return list(by_key.values())


def remove_verified(group: Sequence[JobResult], verify: Callable[[JobResult], None]) -> None:
    """Deletes the inputs of a group of jobs if all are safe to delete, and otherwise none.

    1. Each job's outputs must contain everything in its input.
    2. No program may be writing to an input. Each output is flushed to the storage medium.
    3. `verify` reads the outputs again, and raises an error unless they restore the inputs.
    4. Each input is moved to a hidden folder. The input is deleted if neither it nor the verified
       outputs have changed, and is otherwise moved back.
    """
    for job_result in group:
        if job_result.left_out and not job_result.outcome.error:
            lost = ", and ".join(job_result.left_out)
            job_result.outcome.fail(f"not removed, as nothing else holds this: {lost}")
    verification = Outcome("")
    outputs: dict[Path, Version | None] = {}
    if failed := [job_result.outcome for job_result in group if job_result.outcome.error]:
        verification.fail(f"it is the same file as {failed[0].input}, which failed")
    else:
        with verification.catching():
            for job_result in filter(lambda job_result: job_result.covered, group):
                # A write through a memory map need not change the file's time, so this is
                # checked before the comparison, and again before deleting.
                for each in job_result.covered:
                    # Another run has deleted the input.
                    with contextlib.suppress(FileNotFoundError):
                        if deleting.has_writer(each.path):
                            raise ValueError(
                                f"{each.path} is open for writing, and may still be being recorded"
                            )
                for output in job_result.written.values():
                    outputs[output] = deleting.version_at(output)
                    atomic.sync(output)
                verify(job_result)
    covered = [
        each for job_result in group for each in job_result.covered if not each.outcome.error
    ]
    # Links are deleted before their targets, so that an interruption leaves no dangling link.
    for each in sorted(covered, key=lambda each: -_symlink_depth(each.path)):
        if verification.error:
            each.outcome.fail(f"not removed: {verification.error}")
            continue
        with each.outcome.catching():
            _remove_unchanged(each, outputs)


def put_back_leftovers(paths: Sequence[Path]) -> None:
    """Moves back the inputs that a killed --rm left in hidden folders, so the run can resume."""
    folders: set[Path] = set()
    for path in filter(os.path.isdir, paths):
        for root, names, _ in os.walk(path):
            folders.update(Path(root, name) for name in names if deleting.is_aside_folder(name))
    missing = {path for path in paths if not os.path.lexists(path)}
    for parent in {path.parent for path in missing}:
        with contextlib.suppress(OSError):
            for name in filter(deleting.is_aside_folder, os.listdir(parent)):
                if any(parent / inner in missing for inner in os.listdir(parent / name)):
                    folders.add(parent / name)
    for folder in folders:
        with contextlib.suppress(OSError):  # the input search reports any file that remains
            deleting.put_back(folder)


def _symlink_depth(path: Path) -> int:
    """Returns the length of the chain of symbolic links that starts at the path."""
    count = 0
    while path.is_symlink() and count < 64:
        path = path.parent / path.readlink()
        count += 1
    return count


def _remove_unchanged(covered: CoveredInput, outputs: dict[Path, Version | None]) -> None:
    """Deletes an input, unless the input or an output has changed or the input has a writer."""

    def check_copy(aside: Path) -> None:
        for output, version in outputs.items():
            if version is None or deleting.version_at(output) != version:
                raise ValueError(f"not removed: another program deleted or changed {output}")
        has_writer = not aside.is_symlink() and deleting.has_writer(aside)
        if covered.may_grow and has_writer is not False:
            raise ValueError(
                "not removed: the video states no size, and may still be being recorded"
            )
        if has_writer:
            raise ValueError("not removed: a program has it open for writing")

    try:
        if not deleting.delete(covered.path, Version.of(covered.status), check_copy):
            raise ValueError("the file changed while it was being read, so it was not removed")
        covered.outcome.removed = True
    except BaseException:
        covered.outcome.removed = not os.path.lexists(covered.path)
        raise


def unrestored_parts(stored: Stored, name: str | None, settings: Settings) -> list[str]:
    """Describes the data in a JPEG that the restored file lacks, which deleting would lose.

    `stored` must have been restored already. `name` is the restored file's name, or None for a
    video frame, which is named after its label.
    """
    # The C library does not record which chunks it read, and a placeholder is never decoded.
    for number in stored.file.decoded | ({0} if formats.has_names(stored) else set()):
        picture = stored.further[number - 1] if number else stored
        planning.plan_for([picture], settings.decoding.max_pixels)
    unread = list(_unread_chunks(stored, name))
    backend = open_backend(settings.decoding)
    with backend.active():
        return unread + _unreproducible_jpeg_data(backend, stored, settings)


def _unread_chunks(stored: Stored, name: str | None) -> Iterator[str]:
    """Describes the chunks of the HDR layer that were not used in restoring the file."""
    label = label_in(stored.file.chunks)
    if label and label.name and name not in (None, PurePosixPath(label.name).name):
        yield f"the name {label.name!r}, which it had in a video"
    if label and label.time_ns is not None and name is not None:  # a video's times have a sidecar
        yield "the time that it had in a video"
    if hdr_layer.PREAMBLE_TAG in stored.file.chunks:  # only a second checksum
        stored.file.chunk(hdr_layer.PREAMBLE_TAG).fields(hdr_layer.PREAMBLE_FIELDS)
    # The preview's checksum, which goes unread when there is a palette.
    if b"GUID" in stored.file.chunks:
        stored.file.chunk(b"GUID").fields(PREVIEW_CHECKSUM)
    colormap.stored_in(stored.file)  # marks the colour map as read: it only describes the preview
    tags = [tag for tag, chunk in stored.file.chunks.items() if not chunk.was_read]
    if not tags:
        pictures = (picture.file.chunks.items() for picture in stored.further)
        tags = [tag for chunks in pictures for tag, chunk in chunks if not chunk.was_read]
    if tags:
        listed = ", ".join(repr(tag.decode("latin-1")) for tag in dict.fromkeys(tags))
        yield f"data that this release does not read, in the chunks {listed}"


def _unreproducible_jpeg_data(backend: Backend, stored: Stored, settings: Settings) -> list[str]:
    """Describes the JPEG data outside the HDR layer that re-encoding would not reproduce."""
    bare = hdr_layer.without_layer(stored.file.data)
    if camera_jpeg := camera.stored_in(stored.file):  # which was restored as a value
        has_more = bare[camera_jpeg.length - len(camera_jpeg.tail) :].strip(b"\0")
        return ["bytes after the JPEG's end"] if has_more else []
    fewest = None
    for source in formats.preview_sources(backend, stored, settings.decoding):
        for regenerated in regenerate.regenerated_jpegs(backend, source, stored.file):
            additions = _additions(bare, regenerated)
            if not additions:
                return []
            fewest = min(fewest or additions, additions, key=len)
        if fewest:
            return fewest
    return [_FOREIGN_PREVIEW]


def _additions(bare: bytes, regenerated: bytes) -> list[str]:
    """Describes what the JPEG `bare` has and the regenerated JPEG lacks, ignoring zero padding."""
    layout = jpeg.layout(bare)
    regenerated_layout = jpeg.layout(regenerated)
    expected_segments = {regenerated[start:end] for _, start, end in regenerated_layout.head}
    foreign = [
        marker for marker, start, end in layout.head if bare[start:end] not in expected_segments
    ]
    scan = bare[layout.scan.end :].rstrip(b"\0")
    regenerated_scan = regenerated[regenerated_layout.scan.end :]
    additions = []
    if any(jpeg.APP0 <= marker <= jpeg.COMMENT for marker in foreign):
        additions.append("tags that another program added")
    if not scan.startswith(regenerated_scan) or any(marker < jpeg.APP0 for marker in foreign):
        additions += ["a preview that another program recoded", "whatever that program put in it"]
    elif scan != regenerated_scan:
        additions.append("bytes after the JPEG's end")
    return additions
