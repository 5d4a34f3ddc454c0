"""What places an array and interprets its colours: windows, tiles and the original's header."""

import ctypes as c
import io

import integers
import numpy as np
import pictures
import pytest
import samples
from by_the_format import file_of, value_chunks
from c_library import File, Refusal, call

import gpucodec
from gpucodec.formats.exr import framing


def windows(file, index=0):
    at = file.geometry(index)
    return (at.origin_x, at.origin_y), (
        at.display_x,
        at.display_y,
        at.display_width,
        at.display_height,
    )


def tile_size(file, index=0):
    return file.geometry(index).tile_width, file.geometry(index).tile_height


@pytest.mark.parametrize(("method", "tiles"), [("ZIP", None), ("DWAA", (70, 32))])
def test_an_openexr_files_windows_and_header(method, tiles, need):
    need(module="OpenEXR")
    import exr_files as exr

    placed = {"dataWindow": exr.window(-3, 5, 66, 44), "displayWindow": exr.window(1, -2, 100, 47)}
    original = exr.written(exr.colours(), method, **placed)
    file = File(gpucodec.compress(original))
    assert windows(file) == windows(file, file.find_layer("G")) == ((-3, 5), (1, -2, 100, 50))
    assert tile_size(file) == (
        tiles or tile_size(File(gpucodec.encode(file.decode(), profile="exact")))
    )
    assert file.header() == bytes(framing.read_head(original).data) and not file.info().is_xyz
    with pytest.raises(Refusal, match="too small"):
        call(
            "get_header",
            file.handle,
            c.create_string_buffer(9),
            c.c_size_t(9),
            c.byref(c.c_size_t()),
        )


def test_each_part_and_level_has_its_own_place(need):
    OpenEXR = need(module="OpenEXR")
    import exr_files as exr

    shown = {"displayWindow": exr.window(0, 0, 99, 99)}
    parts = [
        OpenEXR.Part(shown | {"dataWindow": exr.window(x, 0, x + 69, 39)}, exr.colours(), name)
        for name, x in (("left", 2), ("right", 9))
    ]
    OpenEXR.File(parts).write(written := io.BytesIO())
    file = File(gpucodec.compress(written.getvalue()))
    assert [(at.part, at.origin_x) for at in map(file.geometry, (0, 1))] == [(0, 2), (1, 9)]
    assert windows(File(samples.by_name()["mip_map"]), 1) == ((0, 0), (0, 0, 70, 40))


@pytest.mark.parametrize(
    "image", [integers.smooth(300, 600, "uint8", 3), integers.mosaic(600, 1100)]
)
def test_the_tile_size_is_where_regions_stop_depending_on_each_other(image):
    data = gpucodec.encode(image, profile="exact")
    width, height = tile_size(File(data))
    assert windows(File(data)) == ((0, 0), (0, 0, *image.shape[1::-1]))
    stored = pictures.chunks_of(data)[b"TILE"]
    count = -(-image.shape[0] // height) * -(-image.shape[1] // width)
    at = 4 + 4 * count + 200  # in the first tile
    file = File(pictures.resealed(data, {b"TILE": stored[:at] + bytes(64) + stored[at + 64 :]}))
    for region in (np.s_[0:1, width : width + 1], np.s_[height : height + 1, 0:1]):
        assert np.array_equal(file.decode(0, region), image[region])
    with pytest.raises(Refusal, match="damaged"):
        file.decode(0, np.s_[height - 1 : height, width - 1 : width])


def test_what_has_no_tiles_and_no_header():
    for data in (samples.by_name()["paper"], file_of(value_chunks({"a": np.eye(2)}))):
        assert tile_size(File(data)) == (0, 0)
    assert File(data).header() == File(samples.by_name()["pfm"]).header() == b""


@pytest.mark.parametrize(
    ("text", "is_xyz"),
    [
        (b"#?RADIANCE\nEXPOSURE=2\nFORMAT=32-bit_rle_rgbe\n", False),
        (b"#?RADIANCE\nFORMAT= 32-bit_rle_XYZE \r\n", True),
        (b"#?RADIANCE\nFORMAT=32-bit_rle_xyze\nFORMAT=32-bit_rle_rgbe\n", False),
        (b"#?RADIANCE\n\tFORMAT=32-bit_rle_xyze\n", False),
    ],
)
def test_a_radiance_files_header(text, is_xyz):
    rgbe = pictures.photo(4, 9)
    file = File(gpucodec.compress(pictures.packed_file(rgbe, text=text)))
    assert (file.header(), file.info().is_xyz) == (pictures.head(rgbe, text, "-Y+X"), is_xyz)
