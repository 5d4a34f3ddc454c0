"""The public API: functions for images and files, and classes for streams and videos."""

from .batches import decode_batch
from .files import imread, imwrite, load, save
from .images import (
    ArrayInfo,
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
from .video_reader import VideoReader
from .video_writer import VideoWriter

__all__ = [
    "ArrayInfo",
    "Decoder",
    "Encoder",
    "HdrImage",
    "Info",
    "VideoReader",
    "VideoWriter",
    "compress",
    "decode",
    "decode_batch",
    "decode_sdr",
    "decompress",
    "encode",
    "from_rgbe",
    "imread",
    "imwrite",
    "info",
    "load",
    "read_hdr",
    "save",
    "to_rgbe",
    "write_hdr",
]
