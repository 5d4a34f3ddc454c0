"""Works out the lowest format version that can hold a file, so that older releases read it."""

from .. import pixel_types
from . import chunks
from .chunks import Chunks, Cursor
from .pieces import Pieces

LATEST = 4


def lowest_for(layer: Chunks) -> int:
    """Returns the highest version that any tag or value needs, in any of the file's pictures."""
    version = max(chunks.VERSION_OF_TAG.get(tag, 1) for tag in layer)
    if b"FORM" in layer:
        version = max(version, _of_form(Cursor(Pieces(layer[b"FORM"]), "FORM chunk")))
    if b"REST" in layer:
        for picture in chunks.further_pictures(Cursor(Pieces(layer[b"REST"]), ""), b"REST", LATEST):
            version = max(version, *(chunks.VERSION_OF_TAG.get(tag, 1) for tag in picture))
            version = max(version, _of_form(picture[b"FORM"].cursor("FORM chunk")))
    return version


def _of_form(form: Cursor) -> int:
    sample = pixel_types.BY_FORM_CODE.get(form.take(1)[0])
    return (sample and sample.first_version) or LATEST
