"""The kinds of file that we store whole, and how to find the right one."""

from .. import codec
from ..backends import Backend
from ..engine import decoding, selection
from ..errors import NoHdrLayerError, NotRadianceError
from ..formats import matroska, sniff
from ..options import DecodeOptions
from .array_files import NPY, PFM
from .exr import EXR
from .protocol import Colours, Kind, Original, Restored
from .radiance import RADIANCE

__all__ = ["EXR", "KINDS", "RADIANCE"]

KINDS: tuple[Kind, ...] = (RADIANCE, EXR, PFM, NPY)


def by_suffix(suffix: str) -> Kind | None:
    return next((kind for kind in KINDS if suffix in kind.suffixes), None)


def by_contents(data: bytes) -> Kind | None:
    return next((kind for kind in KINDS if kind.recognises(data)), None)


def kind_for_profile(data: bytes, profile: str) -> Kind:
    """The API's rule: the profile "float" takes float files, and the others Radiance."""
    if profile != "float":
        if (other := by_contents(data)) and other.holds_floats:
            raise NotRadianceError(
                f'not a Radiance file: it seems to be {sniff.describe(data)}; pass profile="float"'
            )
        return RADIANCE
    if (kind := by_contents(data)) and kind.holds_floats:
        return kind
    *others, last = (kind.name for kind in KINDS if kind.holds_floats)
    raise ValueError(
        f"the profile 'float' takes {', '.join(others)} and {last} files, and this is "
        f"{sniff.describe(data)}; Radiance files are exact in 'compact' and 'fast'"
    )


def kind_for_file(data: bytes, suffix: str) -> Kind:
    """The commands' rule: by its contents, unless it is named like Radiance."""
    named, found = by_suffix(suffix), by_contents(data)
    if named and named.holds_floats and not (found and found.holds_floats):
        raise ValueError(f"not a readable {suffix} file: it seems to be {sniff.describe(data)}")
    return found if found and named is not RADIANCE else RADIANCE


def describe(stored: codec.Stored) -> Original | None:
    """None if an array was encoded."""
    return next(filter(None, (kind.describe(stored) for kind in KINDS)), None)


def select(stored: codec.Stored, options: DecodeOptions) -> selection.Selection:
    """The array that `decode` gives."""
    if options.layer is not None and not EXR.describe(stored):
        raise ValueError(f"it has no layer {options.layer!r}: it was not made from an OpenEXR file")
    own = (kind.select(stored, options) for kind in KINDS)
    return next(filter(None, own), None) or selection.of_picture(stored, options.max_pixels)


def select_any(data: bytes, backend: Backend | None, options: DecodeOptions) -> selection.Selection:
    """As `select`, from the bytes of one of our files or of an original."""
    kind = by_contents(data) or (RADIANCE if data.startswith(b"#") else None)
    if kind and kind is not EXR and options.layer is not None:
        raise ValueError(f"it has no layer {options.layer!r}: it is not an OpenEXR file")
    if kind:
        return kind.select_original(data, options)
    try:
        return select(codec.open_stored(data, backend), options)
    except NoHdrLayerError as error:
        raise NoHdrLayerError(f"{error}{advice_on(data)}") from None


def advice_on(data: bytes) -> str:
    """For an error about bytes that are no JPEG file: the call that takes them."""
    if data.startswith(matroska.MAGIC):
        return "; call VideoReader"
    return "; call imread to read it, or compress to store it" if by_contents(data) else ""


def restored_kind(stored: codec.Stored) -> Kind:
    """What `restore` gives."""
    if original := describe(stored):
        return original.kind
    return NPY if stored.pixel_type else RADIANCE


def restore(backend: Backend, stored: codec.Stored, options: DecodeOptions) -> Restored:
    """The original; or if an array was encoded, a new file that holds it exactly."""
    if original := describe(stored):
        return original.kind.restore(backend, stored, options)
    pixels = backend.download(decoding.decode(backend, stored, options.max_pixels))
    return Restored(restored_kind(stored).write_new(pixels, Colours(), options.thread_count))
