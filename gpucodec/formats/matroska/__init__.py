"""Matroska (RFC 9559), as far as Motion JPEG needs it.

FFmpeg's demuxer steps over damage in silence, and its muxer holds a frame back until the next
comes. An archive can afford neither.
"""

from .ebml import MAGIC
from .writer import Muxer, frame_rate

__all__ = ["MAGIC", "Muxer", "frame_rate"]
