"""Finds what one of our JPEG files holds beside its original, before `decode --rm` deletes it.

Nothing is looked for by its kind. Each byte must be one that the restoring read, or one that we
can write again from what was restored.
"""

from collections.abc import Iterator
from pathlib import PurePosixPath

from .. import originals
from ..backends import Backend
from ..engine import remaking
from ..engine.opening import open_backend
from ..formats import container, jpeg
from ..formats.stored import PREVIEW_CHECKSUM, Stored
from ..formats.video import labels
from ..profiles import looks, planning
from .settings import Settings

_FOREIGN_PREVIEW = (
    "a preview that cannot be made again from the picture, such as one that a caller supplied "
    "(`decode --sdr` saves it)"
)


def parts_of(stored: Stored, name: str | None, settings: Settings) -> list[str]:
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
    label = labels.label_of(stored.file)
    if label and label.name and name not in (None, PurePosixPath(label.name).name):
        yield f"the name {label.name!r}, which it had in a video"
    if b"GUID" in stored.file.chunks:  # the preview's checksum, which a palette makes needless
        stored.file.chunk(b"GUID").fields(PREVIEW_CHECKSUM)
    looks.stored_in(stored.file)  # it says only how the preview was made
    tags = [tag for tag, chunk in stored.file.chunks.items() if not chunk.was_read]
    if not tags:
        pictures = (picture.file.chunks.items() for picture in stored.further)
        tags = [tag for chunks in pictures for tag, chunk in chunks if not chunk.was_read]
    if tags:
        listed = ", ".join(repr(tag.decode("latin-1")) for tag in dict.fromkeys(tags))
        yield f"data that this release does not read, in the chunks {listed}"


def _around_the_layer(backend: Backend, stored: Stored, settings: Settings) -> list[str]:
    bare = container.without_layer(stored.file.data)
    fewest = None
    for source in originals.shown_sources(backend, stored, settings.decoding):
        for remade in remaking.remade_jpegs(backend, source, stored.file):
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
