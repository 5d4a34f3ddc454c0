"""Writes and finds the Matroska tag that holds a video's metadata."""

from collections.abc import Iterable, Iterator

from ...container import hdr_layer
from ...container.metadata import MAX_METADATA_BYTES
from . import tags
from .ebml import Document, Element, Fields, element

NAME = b"GPUCODEC_METADATA"
MISSING = "its metadata was changed or removed (the frames can still be decoded)"


def as_element(text: bytes, track_uid: int) -> bytes:
    """Returns the Tags element. FFmpeg keeps a track's tags in more cases than a file's."""
    targets = element(tags.TARGETS, element(tags.TARGET_TRACK, track_uid))
    simple = element(tags.SIMPLE_TAG, element(tags.TAG_NAME, NAME), element(tags.TAG_STRING, text))
    return element(tags.TAGS, element(tags.TAG, targets, simple))


def simple_tags(document: Document, parent: Element) -> Iterator[Fields]:
    """Yields each SimpleTag in a Tags element."""
    for tag in document.all(parent, tags.TAG):
        yield from map(document.fields, document.all(tag, tags.SIMPLE_TAG))


def text_in(simple: Fields) -> bytes | None:
    """Returns the JSON text in a SimpleTag, or None if it is another tag."""
    if simple.text(tags.TAG_NAME) != NAME:
        return None
    return simple.data(tags.TAG_STRING, MAX_METADATA_BYTES).rstrip(b"\0")


def matching(texts: Iterable[bytes], checksum: int | None) -> bytes | None:
    """Returns the text that has a frame's checksum, or any text if the frame has no checksum."""
    return next((text for text in texts if checksum in (None, hdr_layer.checksum(text))), None)
