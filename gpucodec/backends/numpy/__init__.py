"""The `numpy` backend: reference kernels, whose results the other backends must match."""

from .. import transforms
from ..host import HostBackend
from . import fit, rgbe, slrme, tiles, tone, values


class NumpyBackend(HostBackend):
    """Runs the reference kernels."""

    name = "numpy"

    to_rgbe = staticmethod(rgbe.to_rgbe)
    from_rgbe = staticmethod(rgbe.from_rgbe)
    analyse_pictures = transforms.analyse_each
    analyse = staticmethod(tone.analyse)
    checksum = staticmethod(tone.accumulate_checksum)
    tone_map = staticmethod(tone.tone_map)
    gain_map = staticmethod(tone.gain_map)
    shrink = staticmethod(tone.shrink)
    analyse_channels = staticmethod(values.analyse_channels)
    distinct = staticmethod(values.distinct)
    index_in_table = staticmethod(values.index_in_table)
    narrow = staticmethod(values.narrow)
    look_up = staticmethod(values.look_up)
    fill = staticmethod(values.fill)
    apply_colour_table = staticmethod(values.apply_colour_table)
    slrme_sums = staticmethod(slrme.slrme_sums)
    slrme_forward = staticmethod(slrme.slrme_forward)
    slrme_inverse = staticmethod(slrme.slrme_inverse)
    sample = staticmethod(fit.sample)
    count_tokens = staticmethod(tiles.count_tokens)
    encode_tiles = staticmethod(tiles.encode_tiles)
    decode_tiles = staticmethod(tiles.decode_tiles)
