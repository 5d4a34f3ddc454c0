"""The public functions and classes, and nothing else."""

from ..engine import selfcheck  # noqa: F401  # earlier releases had it here
from .pictures import (
    HdrImage,
    Info,
    compress,
    decode,
    decode_sdr,
    decompress,
    encode,
    from_rgbe,
    info,
    read_hdr,
    to_rgbe,
    write_hdr,
)
from .streams import Decoder, Encoder
from .video import VideoReader, VideoWriter

__all__ = [
    "Decoder",
    "Encoder",
    "HdrImage",
    "Info",
    "VideoReader",
    "VideoWriter",
    "compress",
    "decode",
    "decode_sdr",
    "decompress",
    "encode",
    "from_rgbe",
    "info",
    "read_hdr",
    "to_rgbe",
    "write_hdr",
]
