"""Label pictures get a cheap preview, and a PNG file's shrinks until the file does not grow."""

import inspect
import io
from pathlib import Path

import imagecodecs
import integers
import numpy as np
import png_files
import pytest
from png_files import GREY, GREY_ALPHA, PALETTE, RGB, RGBA, mask, written

import gpucodec
from gpucodec.container import hdr_layer
from gpucodec.formats.png import recipes
from gpucodec.formats.png.rows import PADDING
from gpucodec.preview import regenerate

LABELS = mask(count=40)
COLOURS = png_files.colours()
NOISE = np.random.default_rng(0).integers(0, 256, (30, 40, 3), np.uint8).repeat(8, 0).repeat(8, 1)
KEPT = written(NOISE + png_files.samples(RGB, 8, (240, 320)), RGB, deflate=png_files.with_no_recipe)


def as_classic_zlib(data):
    """Deflates at level 9, in the same way whichever zlib is installed."""
    return recipes.deflate(
        np.frombuffer(data + bytes(PADDING), "u1"), recipes.Recipe(0xDA78, 9), ()
    )


def quality_of(data):
    return regenerate.quality_of(hdr_layer.read(data))


def preview_bytes(data):
    return len(data) - gpucodec.info(data).hdr_layer_size


@pytest.mark.parametrize(
    "picture",
    [LABELS, LABELS.astype("i4") * 1000, LABELS % 2 == 1, COLOURS[LABELS]],
    ids=["uint8", "int32", "bool", "colours"],
)
def test_labels_get_a_cheap_preview_that_shows_the_same(picture):
    cheap, usual = (gpucodec.encode(picture, **o) for o in ({}, {"quality": 85}))
    assert (quality_of(cheap), quality_of(usual)) == (15, 85)
    assert preview_bytes(cheap) < 0.5 * preview_bytes(usual)
    assert abs(gpucodec.decode_sdr(cheap).astype(int) - gpucodec.decode_sdr(usual)).mean() < 20


def test_other_pictures_keep_their_quality():
    subject = np.full((240, 320, 3), 255, np.uint8)
    subject[80:160, 100:200] = png_files.samples(RGB, 8, (80, 100))
    for picture in (subject, integers.smooth(240, 320, "uint8", 3), integers.depth(240, 320)):
        assert quality_of(gpucodec.encode(picture)) == 85
    assert quality_of(gpucodec.encode(LABELS, preview=subject)) == 85
    assert inspect.signature(gpucodec.encode).parameters["quality"].default == 85


def test_each_frame_of_a_batch_has_its_own_quality():
    frames = [COLOURS[LABELS], png_files.samples(RGB, 8, LABELS.shape)] * 2
    assert list(map(quality_of, gpucodec.Encoder().map(frames))) == [15, 85, 15, 85]
    with gpucodec.VideoWriter(file := io.BytesIO()) as video:
        video.extend([0 * LABELS, LABELS, LABELS])
    with gpucodec.VideoReader(file) as video:
        assert {gpucodec.decode_sdr(video.raw(n)).shape for n in range(3)} == {(60, 80, 3)}


def test_a_png_mask_does_not_grow():
    for count in (8, 20):
        original = written(mask(480, 640, count=count) % 2, GREY, 1, deflate=as_classic_zlib)
        assert len(gpucodec.compress(original)) <= len(original)
    tiny = written(mask(480, 640, count=2) % 2, GREY, 1, deflate=as_classic_zlib)
    assert len(gpucodec.compress(tiny)) <= len(tiny) + 500


def test_a_flat_pictures_kept_stream_is_deflated_again():
    bands = np.uint8([[0, 9]]).repeat(1000, 1).repeat(600, 0)
    original = written(bands, deflate=lambda rows: imagecodecs.deflate_encode(rows, 1))
    data = gpucodec.compress(original)
    assert b"TILE" not in hdr_layer.read(data).chunks and len(data) < len(original)
    assert gpucodec.decompress(data) == original and np.array_equal(gpucodec.decode(data), bands)


def test_a_kept_stream_grows_by_little_unless_the_caller_chose_the_preview():
    allowed = len(KEPT) + max(1000, len(KEPT) // 100)
    assert len(gpucodec.compress(KEPT)) <= allowed
    fine = gpucodec.compress(KEPT, quality=85)
    assert quality_of(fine) == 85 and len(fine) <= allowed
    large = gpucodec.compress(KEPT, preview_scale=2)
    assert gpucodec.decode_sdr(large).shape == (120, 160, 3) and quality_of(large) < 85
    both = gpucodec.compress(KEPT, quality=85, preview_scale=2)
    assert quality_of(both) == 85 and gpucodec.decode_sdr(both).shape == (120, 160, 3)
    own = gpucodec.compress(KEPT, preview=NOISE)
    assert quality_of(own) == 85 and gpucodec.decode_sdr(own).shape == (60, 80, 3)


HALVES = np.repeat(np.uint8([[0, 1]]), 32, 1).repeat(32, 0)
SHOWN = {
    "a palette": (written(HALVES, PALETTE, 1), png_files.colours(1)),
    "two bits of grey": (written(2 * HALVES + 1, GREY, 2), [[85], [255]]),
    "grey and alpha": (written(np.dstack([HALVES, HALVES]) * 200, GREY_ALPHA), None),
    "only alpha": (written(np.dstack([0 * HALVES] * 3 + [255 * HALVES]), RGBA), None),
}


@pytest.mark.parametrize("name", SHOWN)
def test_the_preview_shows_what_a_png_viewer_would(name, product_backend):
    original, colours = SHOWN[name]
    shown = gpucodec.decode_sdr(gpucodec.compress(original, quality=95, backend=product_backend))
    sides = shown[4, [1, -2]].astype(int)
    if colours is None:
        assert abs(sides[0] - sides[1]).max() > 100
    else:
        assert abs(sides - colours).max() < 12


def test_new_and_earlier_previews_can_be_regenerated(run):
    gpucodec.imwrite("earlier.jpg", LABELS, quality=85)
    gpucodec.imwrite("labels.jpg", COLOURS[LABELS])
    originals = [KEPT, written(LABELS % 2, GREY, 1), *(original for original, _ in SHOWN.values())]
    for number, original in enumerate(originals):
        Path(f"{number}.png.jpg").write_bytes(gpucodec.compress(original))
    Path("fine.png.jpg").write_bytes(gpucodec.compress(KEPT, quality=95))
    assert gpucodec.decode_sdr(Path("fine.png.jpg").read_bytes()).shape[1] < 80
    Path("own.png.jpg").write_bytes(gpucodec.compress(KEPT, preview=NOISE[::-1]))
    assert "a caller supplied" in run("decode", ".", "--rm", status=1).stderr
    assert list(Path().glob("*.jpg")) == [Path("own.png.jpg")]


def test_a_mask_with_an_earlier_releases_preview_counts_as_encoded(run):
    np.save("a.npy", LABELS)
    run("encode", "a.npy", "--quality", 85)
    assert "skipped" in run("encode", "a.npy").stdout
    assert "--quality" in run("encode", "a.npy", "--quality", 15, status=1).stderr
