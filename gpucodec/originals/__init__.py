"""The kinds of file that we store whole, and how to find the right one."""

from collections.abc import Iterator

from .. import codec
from ..backends import Backend
from ..engine import decoding, images, selection
from ..errors import NotRadianceError
from ..formats import matroska, sniff
from ..formats.stored import Stored
from ..options import DecodeOptions
from .array_files import NPY, PFM
from .exr import EXR
from .protocol import Colours, Kind, Original, Restored
from .radiance import RADIANCE

__all__ = ["KINDS", "RADIANCE"]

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


def describe(stored: Stored) -> Original | None:
    """None if an array was encoded."""
    return next(filter(None, (kind.describe(stored) for kind in KINDS)), None)


def select(stored: Stored, options: DecodeOptions) -> selection.Selection:
    """The array that `decode` gives."""
    if options.layer is not None and not restored_kind(stored).has_layers:
        raise ValueError(f"it has no layer {options.layer!r}: it was not made from an OpenEXR file")
    own = (kind.select(stored, options) for kind in KINDS)
    return next(filter(None, own), None) or selection.of_picture(stored, options.max_pixels)


def select_original(data: bytes, options: DecodeOptions) -> selection.Selection | None:
    """As `select`, from the bytes of an original. None if they are not one."""
    kind = by_contents(data) or (RADIANCE if data.startswith(b"#") else None)
    if kind and not kind.has_layers and options.layer is not None:
        raise ValueError(f"it has no layer {options.layer!r}: it is not an OpenEXR file")
    return kind.select_original(data, options) if kind else None


def advice_on(data: bytes) -> str:
    """For an error about bytes that are no JPEG file: the call that takes them."""
    if data.startswith(matroska.MAGIC):
        return "; call VideoReader"
    return "; call imread to read it, or compress to store it" if by_contents(data) else ""


def advice_on_damage(stored: Stored) -> str:
    """For an error about a broken JPEG around a whole HDR layer: how to get at that."""
    if stored.needs_preview:
        return ""
    return "; its HDR layer is whole, and `gpucodec decode` restores the original from it"


def restored_kind(stored: Stored) -> Kind:
    """What `restore` gives."""
    if original := describe(stored):
        return original.kind
    return RADIANCE if stored.pixel_type.is_rgbe else NPY


def shown_sources(
    backend: Backend, stored: Stored, options: DecodeOptions
) -> Iterator[codec.Source]:
    """Yields each picture that some release may have made the preview from, likeliest first."""
    if original := describe(stored):
        yield from original.kind.shown(backend, stored, options)
    else:
        pixels = backend.download(decoding.decode(backend, [stored], options.max_pixels)[0])
        yield from images.to_sources(backend, [pixels])


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    """The original; or if an array was encoded, a new file that holds it exactly."""
    if original := describe(stored):
        return original.kind.restore(backend, stored, options)
    pixels = backend.download(decoding.decode(backend, [stored], options.max_pixels)[0])
    return Restored(restored_kind(stored).write_new(pixels, Colours(), options.thread_count))
