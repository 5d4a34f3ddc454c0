"""Tests that no input takes more time or memory than its size and `max_pixels` justify.

Work is measured in Python function calls, and memory in Python and NumPy allocations. Neither
measure depends on the machine.
"""

import contextlib
import io
import struct
import sys
import tracemalloc
import zlib

import numpy as np
import OpenEXR
import pictures
import pytest
import videos

import gpucodec
from gpucodec.container import chunks, hdr_layer
from gpucodec.formats.arrays import array_files
from gpucodec.formats.exr import framing, header
from gpucodec.formats.exr.levels import Part
from gpucodec.formats.video import index

FRAME = gpucodec.encode(pictures.noise(2, 2), profile="fast")


def count_calls(call):
    count = 0

    def counting(*_):
        nonlocal count
        count += 1

    sys.setprofile(counting)
    try:
        with contextlib.suppress(gpucodec.Error):
            call()
    finally:
        sys.setprofile(None)
    return count


def peak_memory(call):
    tracemalloc.start()
    try:
        with contextlib.suppress(gpucodec.Error):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def exr_file(channels, **attributes):
    OpenEXR.File(attributes, channels).write(file := io.BytesIO())
    return file.getvalue()


def compress(data, **options):
    return gpucodec.compress(data, profile="float", threads=1, **options)


def scan(data, counts=None):
    def read(at, size):
        piece = data[at : at + size]
        (counts if counts is not None else []).append(len(piece))
        return piece

    return index.scan(read, len(data), 1 << 20)


@pytest.mark.parametrize(
    "head",
    [b"PF 4 3 -1.0 ", b"PF\t4\t3\t-1\r", b"PF\n# a\n4 # b\n3\n-1.0  \r\n", b"PF4\n3 3\n-1\n"],
)
def test_pfm_header_variants_round_trip(head):
    values = np.frombuffer(b"\n \n\x3f" * 36, "<f4")  # these bytes resemble more whitespace
    data = compress(head + values.tobytes())
    assert gpucodec.decode(data).tobytes() == values.tobytes()
    assert gpucodec.decompress(data) == head + values.tobytes()


@pytest.mark.parametrize("filler", [b"# ", b"#\n", b" ", b"#"])
def test_a_long_pfm_header_is_refused(filler):
    with pytest.raises(gpucodec.DamagedError):  # a backtracking regular expression would hang
        array_files.parse(b"PF\n" + filler * 10**6 + b"\n64 48")


def test_damaged_inputs_raise_both_damaged_error_and_value_error():
    np.save(npy := io.BytesIO(), scene := pictures.scene(9, 9))
    for data in (npy.getvalue(), b"PF\n9 9\n-1\n" + scene.tobytes(), exr_file({"RGB": scene})):
        for size in (9, 60, len(data) - 1):
            with pytest.raises(gpucodec.DamagedError) as caught:
                compress(data[:size])
            assert isinstance(caught.value, ValueError)


def exr_declaring_size(side, compression, tile=None, blocks=None):
    """Returns an OpenEXR file that declares a square image, by default with eight-byte blocks."""
    entries = header.plain(side, side, [header.ExrChannel(b"Y", 2)])
    entries[b"compression"] = b"compression", bytes([compression])
    if tile:
        entries[b"tiles"] = b"tiledesc", struct.pack("<IIB", tile, tile, 0)
    head = framing.new_head([Part(entries, bool(tile))])
    return framing.assemble(head, [blocks or [bytes(8)] * head.levels[0].block_count])


@pytest.mark.parametrize("compression", range(10))
@pytest.mark.parametrize("tile", [None, 30000])
def test_exr_file_too_small_for_its_pixels_is_rejected(compression, tile):
    with pytest.raises(gpucodec.DamagedError, match="claims more pixels"):
        compress(exr_declaring_size(30000, compression, tile))


def test_a_tile_far_larger_than_its_picture_is_read():
    values = pictures.scene(2, 2)[..., 0].copy()
    block = values.tobytes()
    assert np.array_equal(
        gpucodec.decode(compress(exr_declaring_size(2, 0, 1 << 30, [block]))), values
    )


def test_exr_blocks_may_have_gaps_but_not_overlap():
    data = exr_file({"Y": pictures.scene(64, 64)[..., 0].copy()})
    at = len(framing.read_head(data).data)
    table = np.frombuffer(data, "<u8", 4, at)
    spaced = data[:at] + (table + 5).tobytes() + b"spare" + data[at + 32 :]
    assert gpucodec.decode(compress(spaced)).shape == (64, 64)
    with pytest.raises(gpucodec.DamagedError):
        compress(data[:at] + table[[0] * 4].tobytes() + data[at + 32 : int(table[1])])


def test_encoding_enforces_the_same_limits_as_decoding():
    np.save(npy := io.BytesIO(), np.zeros((600, 600, 48), "f4"))
    many = exr_file({f"c{n}": np.zeros((600, 600), "f4") for n in range(48)})
    for data in (npy.getvalue(), many):
        with pytest.raises(gpucodec.LimitError, match="max_pixels"):
            compress(data, max_pixels=600 * 600)


def test_the_work_on_an_exr_file_is_linear_in_its_channels():
    def work(count):
        data = exr_file(
            {f"p{n // 4}.{'RGBA'[n % 4]}": np.zeros((2, 2), "f2") for n in range(count)}
        )
        return count_calls(lambda: gpucodec.decompress(compress(data), threads=1))

    assert work(400) < 11 * work(40)


def test_unread_chunks_are_not_inflated():
    file = hdr_layer.read(gpucodec.encode(np.ones((2, 2), "f2"), profile="float"))
    entries = {tag: [file.chunk(tag).rest()] for tag in file.chunks}
    more = {b"x" + n.to_bytes(3): [bytes(1 << 14)] for n in range(1000)}
    data = hdr_layer.write(file.preview(), "float", entries | more)
    assert peak_memory(lambda: gpucodec.decode(data)) < 1 << 21
    assert len(chunks.deflate(bytes(1 << 14))) * 1000 < len(data) < 1 << 16


FALSE_STARTS = {
    "starts": b"\xff\xd8\xff\xe0\x00\x04",
    "layers": b"\xff\xd8\xff\xeb\xff\x00gpucodec\0\0\0\0\0\0\0\0\1",
    "long layers": b"\xff\xd8\xff\xeb\xff\xffgpucodec\0\0\0\0\0\0\0\0\3",
    "heads": FRAME[: FRAME.rindex(b"\xff\xda")],
    "padding": b"\xec\x80",
    "frames": FRAME,
}


@pytest.mark.parametrize("filler", FALSE_STARTS)
def test_video_scan_work_is_linear_in_file_size(filler):
    def costs(count):
        data, reads = videos.matroska([FRAME], is_open=True) + FALSE_STARTS[filler] * count, []
        return count_calls(lambda: scan(data, reads)), sum(reads)

    assert all(large < 12 * small for small, large in zip(costs(100), costs(1000), strict=True))


def test_a_block_cannot_inflate_past_the_limit():
    transform = videos.track(1, more=videos.element(0x6D80, videos.encoding(0)))
    data = videos.matroska([zlib.compress(FRAME + bytes(1 << 25))], tracks=transform)
    assert peak_memory(lambda: scan(data)) < 1 << 23


SHORT_OF_MEMORY = """
import io, resource, numpy as np, OpenEXR, gpucodec
header = {"compression": OpenEXR.NO_COMPRESSION}
OpenEXR.File(header, {"RGB": np.zeros((1000, 1000, 3), "f4")}).write(file := io.BytesIO())
original = file.getvalue()
data = gpucodec.compress(original, profile="float", threads=1)
for spare in range(4, 64, 4):
    size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + (spare << 20), resource.RLIM_INFINITY))
    for call in (lambda: gpucodec.compress(original, profile="float", threads=1),
                 lambda: gpucodec.decompress(data, threads=1)):
        try:
            print(bool(call()))
        except Exception as error:
            print("memory" if isinstance(error, MemoryError) else repr(error))
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_running_out_of_memory_raises_memory_error(python):
    output = python(SHORT_OF_MEMORY, MALLOC_MMAP_THRESHOLD_="65536")
    assert set(output.splitlines()) == {"True", "memory"}
