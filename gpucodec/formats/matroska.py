"""JPEG files in and out of Matroska, through PyAV."""

import contextlib
import math
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from ..errors import NoHdrLayerError, damaged, import_extra
from . import jpeg, sniff

_MAGIC = b"\x1a\x45\xdf\xa3"
_MILLISECOND = Fraction(1, 1000)
# A cluster for each frame, written as soon as the next frame comes.
_MUXER_OPTIONS = {"flush_packets": "1", "cluster_size_limit": "1", "write_crc32": "0"}


def load_av() -> Any:
    return import_extra("av", "video", "video")


def frame_rate(fps: Any) -> Fraction:
    try:
        rate = Fraction(str(fps)).limit_denominator(1001)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 1000:  # Matroska counts milliseconds
        raise ValueError(f"fps is {fps!r}; use a number or a fraction above 0, up to 1000")
    return rate


class Muxer:
    def __init__(self, file: BinaryIO, rate: Fraction) -> None:
        self._av = load_av()
        self._file, self._rate = file, rate
        self._container = self._av.open(file, "w", "matroska", container_options=_MUXER_OPTIONS)
        self._stream: Any = None
        self.count = 0

    def add(self, data: bytes) -> None:
        found = jpeg.layout(data)
        if self._stream is None:
            stream = self._container.add_mux_stream(
                "mjpeg", self._rate, width=found.width, height=found.height
            )
            stream.time_base = _MILLISECOND
            self._stream = stream
        elif (found.width, found.height) != self._size:
            raise ValueError(
                f"it is {found.width} x {found.height}, but the video is "
                f"{self._size[0]} x {self._size[1]}"
            )
        self._size: tuple[int, int] = found.width, found.height
        packet = self._av.Packet(data)
        packet.stream, packet.time_base, packet.is_keyframe = self._stream, _MILLISECOND, True
        packet.pts = packet.dts = self._time_of(self.count)
        packet.duration = round(1000 / self._rate)
        self._container.mux(packet)
        self._last = data
        self.count += 1

    def secure(self) -> None:
        """Puts the last frame in the file now, so that it survives a kill.

        FFmpeg holds a cluster back until the next begins, and PyAV cannot make it flush. So the
        cluster is written ahead, just where FFmpeg will later write the same bytes.
        """
        time = self._time_of(self.count - 1)
        stamp = time.to_bytes(max(1, -(-time.bit_length() // 8)))
        block = b"\x81\0\0\x80"  # track 1, no delay, a key frame
        inner = b"\xe7" + _length(len(stamp)) + stamp
        inner += b"\xa3" + _length(len(block) + len(self._last)) + block
        position = self._file.tell()
        try:
            self._file.write(b"\x1f\x43\xb6\x75" + _length(len(inner) + len(self._last)) + inner)
            self._file.write(self._last)
            self._file.flush()
        finally:
            self._file.seek(position)

    def close(self) -> None:
        self._container.close()

    def _time_of(self, number: int) -> int:
        return math.floor(1000 * number / self._rate + Fraction(1, 2))


def _length(value: int) -> bytes:
    """As EBML writes one, in the fewest bytes."""
    size = -(-(value + 1).bit_length() // 7)
    return (value | 1 << 7 * size).to_bytes(size)


class Demuxer:
    """Reads the file once when it opens: a recording that was cut off has no index."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._av = load_av()
        with contextlib.ExitStack() as cleanup:
            # A file object, so that FFmpeg never takes a name for a protocol.
            file = cleanup.enter_context(open(path, "rb"))
            start = file.read(256)
            if not start.startswith(_MAGIC):
                raise NoHdrLayerError(
                    f"no HDR layer: this is not Matroska, but {sniff.describe(start)}"
                )
            file.seek(0)
            with self._reading():
                self._container = cleanup.enter_context(self._av.open(file, "r", "matroska"))
                self._stream = self._find_stream()
                self._times = [packet.pts for packet in self._packets()]
            if None in self._times or self._times != sorted(set(self._times)):
                raise damaged("its frames are out of order")
            self._cleanup = cleanup.pop_all()
        self._closed = False
        self.rate = Fraction(self._stream.average_rate or self._stream.guessed_rate or 0)

    def __len__(self) -> int:
        return len(self._times)

    @property
    def is_cut_short(self) -> bool:
        """Whether the file was finished, and promises more frames than it has."""
        tag = self._stream.metadata.get("DURATION", "").split(":")
        if len(tag) != 3 or not self.rate:
            return False
        with contextlib.suppress(ValueError):
            promised = 3600 * int(tag[0]) + 60 * int(tag[1]) + float(tag[2])
            last = self._times[-1] * self._stream.time_base if self._times else -1 / self.rate
            return bool(promised > last + 1.5 / self.rate + 0.001)
        return False

    def lacks_frames_before(self, number: int) -> bool:
        """Whether this frame comes later than its number says, or the rate is unknown."""
        seconds = (self._times[number] - self._times[0]) * self._stream.time_base
        return bool(not self.rate or seconds * self.rate > number + 0.5)

    def read(self, number: int) -> bytes:
        if self._closed:
            raise ValueError("the video is closed")
        time = self._times[number]
        with self._reading():
            for start in (time, self._times[0]):
                self._container.seek(start, stream=self._stream, any_frame=True)
                packet = next((p for p in self._packets() if p.pts >= time), None)
                if packet is not None and packet.pts == time:
                    return bytes(packet)
        raise damaged("the frame cannot be found again")

    def close(self) -> None:
        self._closed = True
        self._cleanup.close()

    def _find_stream(self) -> Any:
        for stream in self._container.streams.video:
            if stream.codec_context and stream.codec_context.name == "mjpeg":
                return stream
        raise NoHdrLayerError("no HDR layer: the video is not Motion JPEG, so it was re-encoded")

    def _packets(self) -> Iterator[Any]:
        return (packet for packet in self._container.demux(self._stream) if packet.size)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (self._av.FFmpegError, UnicodeDecodeError) as error:
            raise damaged(f"it does not read as Matroska ({error})") from error
