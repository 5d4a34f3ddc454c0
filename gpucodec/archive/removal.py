"""--rm: decides which inputs may go, and has `system.deleting` delete them."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from .. import formats
from ..backends import Backend
from ..codec import planning
from ..codec.selfcheck import open_backend
from ..container import hdr_layer, jpeg
from ..container.stored import PREVIEW_CHECKSUM, Stored
from ..formats.video.entries import label_of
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
    """Jobs whose inputs are one file, through links. Those stay or go together."""
    by_key: dict[object, list[Job]] = {}
    for number, job in enumerate(jobs):
        is_linkable = is_removing and len(job.inputs) == 1
        key = os.path.realpath(job.inputs[0].path) if is_linkable else number
        by_key.setdefault(key, []).append(job)
    return list(by_key.values())


def remove_verified(family: Sequence[JobResult], verify: Callable[[JobResult], None]) -> None:
    """Removes all of the family's inputs if all of them are safe, and otherwise none.

    1. Each job must have accounted for all of its input.
    2. No program may be writing to an input. Each output is flushed to the medium.
    3. `verify` reads the outputs anew, and raises unless they restore the inputs.
    4. Each input is moved aside. It is deleted if it is the file that was read, and the outputs
       are still those that were verified. Otherwise it is put back.
    """
    for job_result in family:
        if job_result.left_out and not job_result.outcome.error:
            lost = ", and ".join(job_result.left_out)
            job_result.outcome.fail(f"not removed, as nothing else holds this: {lost}")
    verdict = Outcome("")
    outputs: dict[Path, Version | None] = {}
    if failed := [job_result.outcome for job_result in family if job_result.outcome.error]:
        verdict.fail(f"it is the same file as {failed[0].input}, which failed")
    else:
        with verdict.catching():
            for job_result in filter(lambda job_result: job_result.covered, family):
                # A write through a memory map need not change the file's time, so this is
                # checked before the comparison, and again before deleting.
                for each in job_result.covered:
                    with contextlib.suppress(FileNotFoundError):  # another run has removed it
                        if deleting.has_writer(each.path):
                            raise ValueError(
                                f"{each.path} is open for writing, and may still be being recorded"
                            )
                for output in job_result.written.values():
                    outputs[output] = deleting.version_at(output)
                    atomic.sync(output)
                verify(job_result)
    covered = [
        each for job_result in family for each in job_result.covered if not each.outcome.error
    ]
    # A link goes before what it points to, so that no stop leaves it dangling.
    for each in sorted(covered, key=lambda each: -_hops(each.path)):
        if verdict.error:
            each.outcome.fail(f"not removed: {verdict.error}")
            continue
        with each.outcome.catching():
            _remove_unchanged(each, outputs)


def put_back_leftovers(paths: Sequence[Path]) -> None:
    """Returns the inputs that a killed --rm left aside to their places, so that it carries on."""
    folders: set[Path] = set()
    for path in filter(os.path.isdir, paths):
        for walked, names, _ in os.walk(path):
            folders.update(Path(walked, name) for name in names if deleting.is_aside_folder(name))
    missing = {path for path in paths if not os.path.lexists(path)}
    for parent in {path.parent for path in missing}:
        with contextlib.suppress(OSError):
            for name in filter(deleting.is_aside_folder, os.listdir(parent)):
                if any(parent / inner in missing for inner in os.listdir(parent / name)):
                    folders.add(parent / name)
    for folder in folders:
        with contextlib.suppress(OSError):  # the search for inputs reports what is left
            deleting.put_back(folder)


def _hops(path: Path) -> int:
    count = 0
    while path.is_symlink() and count < 64:
        path = path.parent / path.readlink()
        count += 1
    return count


def _remove_unchanged(covered: CoveredInput, outputs: dict[Path, Version | None]) -> None:
    def check_copy(aside: Path) -> None:
        for output, version in outputs.items():
            if version is None or deleting.version_at(output) != version:
                raise ValueError(f"not removed: another program deleted or changed {output}")
        has_writer = not aside.is_symlink() and deleting.has_writer(aside)
        if covered.may_grow and has_writer is not False:
            raise ValueError("not removed: it states no size, and may still be being recorded")
        if has_writer:
            raise ValueError("not removed: a program has it open for writing")

    try:
        if not deleting.delete(covered.path, Version.of(covered.status), check_copy):
            raise ValueError("it changed while it was being read, so it was not removed")
        covered.outcome.removed = True
    except BaseException:
        covered.outcome.removed = not os.path.lexists(covered.path)
        raise


def unrestored_parts(stored: Stored, name: str | None, settings: Settings) -> list[str]:
    """Lists in words what the restored file lacks. `stored` must have been restored already.

    `name` is the restored file's, or None for a video's frame, whose label has named it.
    """
    for number in stored.file.decoded:  # the C library does not tell what it read
        picture = stored.further[number - 1] if number else stored
        planning.plan_for([picture], settings.decoding.max_pixels)
    unread = list(_unread_chunks(stored, name))
    backend = open_backend(settings.decoding)
    with backend.active():
        return unread + _around_the_layer(backend, stored, settings)


def _unread_chunks(stored: Stored, name: str | None) -> Iterator[str]:
    label = label_of(stored.file)
    if label and label.name and name not in (None, PurePosixPath(label.name).name):
        yield f"the name {label.name!r}, which it had in a video"
    if b"GUID" in stored.file.chunks:  # the preview's checksum, which a palette makes needless
        stored.file.chunk(b"GUID").fields(PREVIEW_CHECKSUM)
    colormap.stored_in(stored.file)  # it says only how the preview was made
    tags = [tag for tag, chunk in stored.file.chunks.items() if not chunk.was_read]
    if not tags:
        pictures = (picture.file.chunks.items() for picture in stored.further)
        tags = [tag for chunks in pictures for tag, chunk in chunks if not chunk.was_read]
    if tags:
        listed = ", ".join(repr(tag.decode("latin-1")) for tag in dict.fromkeys(tags))
        yield f"data that this release does not read, in the chunks {listed}"


def _around_the_layer(backend: Backend, stored: Stored, settings: Settings) -> list[str]:
    bare = hdr_layer.without_layer(stored.file.data)
    fewest = None
    for source in formats.shown_sources(backend, stored, settings.decoding):
        for remade in regenerate.regenerated_jpegs(backend, source, stored.file):
            additions = _additions(bare, remade)
            if not additions:
                return []
            fewest = min(fewest or additions, additions, key=len)
        if fewest:
            return fewest
    return [_FOREIGN_PREVIEW]


def _additions(bare: bytes, remade: bytes) -> list[str]:
    """Lists in words what the first JPEG has and the second lacks. Zeros at its end are padding."""
    layout = jpeg.layout(bare)
    remade_layout = jpeg.layout(remade)
    ours = {remade[start:end] for _, start, end in remade_layout.head}
    foreign = [marker for marker, start, end in layout.head if bare[start:end] not in ours]
    scan = bare[layout.scan.end :].rstrip(b"\0")
    remade_scan = remade[remade_layout.scan.end :]
    additions = []
    if any(jpeg.APP0 <= marker <= jpeg.COMMENT for marker in foreign):
        additions.append("tags that another program added")
    if not scan.startswith(remade_scan) or any(marker < jpeg.APP0 for marker in foreign):
        additions += ["a preview that another program recoded", "whatever that program put in it"]
    elif scan != remade_scan:
        additions.append("bytes after the JPEG's end")
    return additions
