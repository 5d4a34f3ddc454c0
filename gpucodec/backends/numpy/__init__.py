"""The kernels in plain NumPy. They are the specification: other backends must match them."""

from ..host import HostBackend
from . import fit, rans, rgbe, slrme, tone


class NumpyBackend(HostBackend):
    name = "numpy"

    to_rgbe = staticmethod(rgbe.to_rgbe)
    from_rgbe = staticmethod(rgbe.from_rgbe)
    checksum = staticmethod(rgbe.checksum)
    survey = staticmethod(tone.survey)
    tone_map = staticmethod(tone.tone_map)
    slrme_sums = staticmethod(slrme.slrme_sums)
    subtract = staticmethod(slrme.subtract)
    restore = staticmethod(slrme.restore)
    sample = staticmethod(fit.sample)
    count_tokens = staticmethod(rans.count_tokens)
    encode_tiles = staticmethod(rans.encode_tiles)
    decode_tiles = staticmethod(rans.decode_tiles)
