"""Tests selecting OpenEXR layers (passes) by name, and their exact values and attributes."""

import io
import struct
from pathlib import Path

import exr_files
import numpy as np
import OpenEXR
import pictures
import pytest
from exr_files import RGB, colours, window, written
from pictures import same_bits

import gpucodec
from gpucodec.formats.exr import framing
from gpucodec.formats.exr.header import ExrChannel
from gpucodec.formats.exr.levels import Part

IDS = (2**31 + np.arange(40 * 70, dtype="u4")).reshape(40, 70)
ACES = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)


def constant_channels(names, first):
    """Returns channels that each hold a different constant, which identifies the channel."""
    return {name: np.full((4, 6), first + n, "f4") for n, name in enumerate(names.split())}


def multipart_file(header=(), **parts):
    OpenEXR.File(
        [OpenEXR.Part(dict(header), channels, name) for name, channels in parts.items()]
    ).write(file := io.BytesIO())
    return file.getvalue()


def stored(original):
    return gpucodec.compress(original, profile="float")


def first_pixel(data, layer):
    return np.atleast_3d(gpucodec.decode(data, layer=layer))[0, 0].tolist()


ONE_PART = written(
    constant_channels("R G B AO.R AO.G AO.B RGB.R RGB.G RGB.B depth depth.Z N.X N.Y N.Z r", 1)
)
PARTS = multipart_file(
    left=constant_channels("R G B mist.Z", 1),
    N=constant_channels("N.X N.Y N.Z", 11),
    right=constant_channels("R G B mist.Z", 21),
    depth=constant_channels("Z", 31),
    more=constant_channels("View.Vector.X View.Vector.Y View.Vector.Z View.Vector.W", 41),
)


@pytest.mark.parametrize(
    ("original", "name", "wanted"),
    [
        (ONE_PART, "R", [1]),
        (ONE_PART, "r", [15]),
        (ONE_PART, "RGB", [7, 8, 9]),
        (ONE_PART, "RGB#2", [1, 2, 3]),
        (ONE_PART, "depth", [10]),
        (ONE_PART, "ao", [4, 5, 6]),
        (ONE_PART, "X", [12]),
        (PARTS, "Z", [31]),
        (PARTS, "right.G", [22]),
        (PARTS, "LEFT", [1, 2, 3]),
        (PARTS, "N.Z", [13]),
        (PARTS, "Vector", [41, 42, 43, 44]),
        (PARTS, "more", [41, 42, 43, 44]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_exact_layer_name_has_priority(original, name, wanted):
    assert first_pixel(stored(original), name) == wanted
    assert np.atleast_3d(gpucodec.imread(io.BytesIO(original), layer=name))[0, 0].tolist() == wanted


@pytest.mark.parametrize(
    ("original", "name", "choices"),
    [(ONE_PART, "Z", 2), (PARTS, "R", 2), (PARTS, "mist", 2), (PARTS, "RGB", 2)],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ambiguous_layer_name_lists_valid_alternatives(original, name, choices):
    data = stored(original)
    with pytest.raises(ValueError, match="ambiguous") as caught:
        gpucodec.decode(data, layer=name)
    listed = str(caught.value).partition("use one of ")[2].split(", ")
    assert len({tuple(first_pixel(data, each)) for each in listed}) == choices


@pytest.mark.parametrize(
    ("original", "channels"), [(ONE_PART, 15), (PARTS, 16)], ids=["one", "five"]
)
def test_every_channel_is_in_one_listed_pass(original, channels):
    data = stored(original)
    values = [value for name in gpucodec.info(data).layers for value in first_pixel(data, name)]
    assert len(values) == len(set(values)) == channels


def test_ids_are_never_rounded(run):
    Path("a.jpg").write_bytes(data := stored(original := written({"id": IDS})))
    assert same_bits(gpucodec.decode(data), IDS) and gpucodec.info(data).dtype == "uint32"
    for file in (data, original):
        assert same_bits(gpucodec.imread(io.BytesIO(file)), IDS.astype("f8"))
    run("decode", "a.jpg", "-o", "a.npy")
    assert same_bits(np.load("a.npy"), IDS)
    mixed = stored(written({"R": IDS, "G": RGB[..., 1], "B": IDS}))
    assert np.array_equal(gpucodec.decode(mixed), np.dstack([IDS, RGB[..., 1], IDS]))


def test_subsampled_ids_are_not_blended():
    attributes = exr_files.uncompressed((4, 4), [ExrChannel(b"id", 0, 0, 2, 2)])
    rows = [IDS[0, :2].tobytes(), b"", IDS[1, :2].tobytes(), b""]
    original = framing.assemble(framing.new_head([Part(attributes)]), [rows])
    assert same_bits(gpucodec.decode(stored(original)), IDS[:2, :2].repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize(
    ("alphas", "wanted"),
    [
        ({"a.b.A": 0.5, "A": 0}, 0.75),
        ({"a.A": 0.5, "A": 1}, 0.75),
        ({"a.b.AR": 0.25, "a.b.A": 1}, 1),
        ({"other.A": 0.5}, 0.25),
    ],
)
def test_deep_channel_uses_the_alpha_of_the_nearest_layer(alphas, wanted):
    samples = {"a.b.R": [0.25, 1], "Z": [1, 2]} | {name: [a, 1] for name, a in alphas.items()}
    channels = {name: np.empty((1, 1), object) for name in samples}
    for name, values in samples.items():
        channels[name][0, 0] = np.float32(values)
    original = written(channels, "ZIPS", type=OpenEXR.deepscanline)
    assert gpucodec.imread(io.BytesIO(original), layer="a.b.R").item() == pytest.approx(wanted)


def test_a_pass_keeps_its_names_types_and_attributes(run):
    windows = {"dataWindow": window(10, 20, 79, 59), "displayWindow": window(0, 0, 199, 99)}
    first = {"chromaticities": ACES, "colorInteropID": "lin_ap1_scene", "owner": "first part"}
    first |= {"cryptomatte/ab12cd3/name": "Crypto", "pixelAspectRatio": 2.0}
    second = {"pixelAspectRatio": 2.0, "comments": "mine", "compression": OpenEXR.PIZ_COMPRESSION}
    channels = colours(prefix="Crypto00.", dtype="f4") | {"Crypto00.B": IDS}
    parts = [
        OpenEXR.Part(first | windows, colours(), "rgb"),
        OpenEXR.Part(second | windows | exr_files.tiles(), dict(channels), "mattes"),
    ]
    OpenEXR.File(parts).write("a.exr")
    run("encode", "a.exr")
    run("decode", "a.exr.jpg", "--layer", "Crypto00", "-o", "pass.exr")
    taken = OpenEXR.File("pass.exr", separate_channels=True)
    assert taken.channels().keys() == channels.keys()
    assert all(same_bits(taken.channels()[name].pixels, channels[name]) for name in channels)
    header = taken.header()
    assert all(np.array_equal(header[name], corners) for name, corners in windows.items())
    assert np.allclose(header["chromaticities"], ACES) and header["pixelAspectRatio"] == 2
    named = ("colorInteropID", "cryptomatte/ab12cd3/name", "comments", "name")
    assert [header[name] for name in named] == ["lin_ap1_scene", "Crypto", "mine", "mattes"]
    assert "owner" not in header
    run("decode", "a.exr.jpg", "--layer", "rgb", "--layer", "Crypto00", status=2)


def test_deep_and_subsampled_passes_are_written_flat_at_full_resolution(run):
    colour = np.float32([0.8, 0.4, 0.1])
    for original, wanted in (
        (exr_files.subsampled(colour), colour),
        (exr_files.deep(), [5, 3, 1, 1]),
    ):
        Path("a.exr.jpg").write_bytes(stored(original))
        run("decode", "a.exr.jpg", "--layer", "RGB", "--force")
        (channel,) = OpenEXR.File("a.RGB.exr").channels().values()
        assert np.allclose(channel.pixels[5, 5], wanted, atol=0.002)


def test_preview_uses_color_interop_id_and_the_first_parts_chromaticities():
    def preview(original):
        return gpucodec.decode_sdr(stored(original))

    aces, plain = preview(written(colours(), chromaticities=ACES)), preview(written(colours()))
    assert not np.array_equal(aces, plain)
    assert (
        abs(preview(written(colours(), colorInteropID="lin_ap1_scene")) - aces.astype(int)).max()
        < 3
    )
    both = {"colorInteropID": "lin_rec709_scene", "chromaticities": ACES}
    assert np.array_equal(preview(written(colours(), **both)), plain)
    depth = OpenEXR.Part({"chromaticities": ACES}, {"Z": RGB[..., 0].copy()}, "depth")
    OpenEXR.File([depth, OpenEXR.Part({}, colours(), "rgb")]).write(file := io.BytesIO())
    assert np.array_equal(preview(file.getvalue()), aces)


def test_file_with_more_parts_than_one_batch_round_trips(backend):
    parts = {f"p{n}": {"Y": pictures.scene(9, 40)[..., 0].astype("f2") + n} for n in range(34)}
    original = multipart_file({"compression": OpenEXR.NO_COMPRESSION}, **parts)
    data = gpucodec.compress(original, profile="float", backend=backend)
    assert b"REST" in pictures.chunks_of(data)
    assert gpucodec.decompress(data, backend=backend) == original


@pytest.mark.parametrize("shape", [(3001, 2999, 3), (3000, 3000)])
def test_a_constant_picture_is_checked_before_it_is_allocated(shape):
    image = np.broadcast_to(np.arange(1, 1 + (shape[2:] or [1])[0], dtype="f4"), shape)
    data = gpucodec.encode(image.astype("f2" if shape[2:] else "f4"), profile="float")
    assert np.array_equal(gpucodec.decode(data), image)
    forged = struct.pack("<II", 6000, 6000) + pictures.chunks_of(data)[b"PICT"][8:]
    forged = pictures.resealed(data, {b"PICT": forged})

    def refuse():
        with pytest.raises(gpucodec.DamagedError, match="checksum"):
            gpucodec.decode(forged)

    assert pictures.peak_of(refuse) < 9e6


def test_region_of_a_deep_image_equals_a_crop_of_the_full_decode(need):
    exr, random = need(module="OpenEXR"), np.random.default_rng(0)
    channels = {name: np.empty((64, 64), object) for name in "RGBAZ"}
    for place in np.ndindex(64, 64):
        count = random.integers(1, 7)
        for channel in channels.values():
            channel[place] = random.random(count).astype("f2")
    header = {"type": exr.deepscanline, "compression": exr.ZIPS_COMPRESSION}
    exr.File(header, dict(channels)).write(file := io.BytesIO())
    data = gpucodec.compress(file.getvalue(), profile="exact")
    whole = gpucodec.decode(data)
    assert gpucodec.decode(data, region=np.s_[9:]).tobytes() == whole[9:].tobytes()
    for place in np.ndindex(3, 64):
        order = channels["Z"][place].argsort(kind="stable")
        red, alpha = (channels[name][place][order].astype(float) for name in "RA")
        assert whole[place][0] == pytest.approx(red @ np.cumprod([1, *(1 - alpha[:-1])]), 1e-3)
