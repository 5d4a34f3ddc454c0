"""A damaged PNG file, or a damaged copy of one, gives a clear error and never wrong bytes."""

import sys
import tracemalloc
import zlib
from pathlib import Path

import png_files
import pytest
from png_files import GREY, PALETTE, RGB, around, chunk, samples, written

import gpucodec
from gpucodec.container import hdr_layer

sys.path.append(str(Path(__file__).parents[1] / "reader"))
import c_library

PICTURE = samples(size=(30, 40))
ROWS = png_files.filtered(PICTURE)
STREAM = zlib.compress(ROWS)
GOOD = written(PICTURE, before=chunk(b"tEXt", b"k\0v"))
SIZE = PICTURE.shape
TEXT = chunk(b"tEXt", b"k\0v")

BROKEN = {
    "signature is wrong": GOOD.replace(b"\r\n", b"\n", 1),
    "it is cut short$": GOOD[:10],
    "cut short in its IDAT": GOOD[:-30],
    "no IEND": GOOD[:-12],
    "tEXt chunk at byte 33 fails": GOOD.replace(b"k\0v", b"k\0w"),
    "no chunk starts at byte 33": GOOD.replace(b"tEXt", b"t\x1bXt"),
    "start with an IHDR": GOOD[:8] + TEXT + GOOD[8:],
    "0 x 30": around(STREAM, (30, 0)),
    "colour type 2 with 4 bits": around(STREAM, SIZE, RGB, 4),
    "colour type 5": around(STREAM, SIZE, 5),
    "interlacing is unknown": around(STREAM, SIZE, interlaced=2),
    "no IDAT": GOOD[:33] + chunk(b"IEND"),
    "between its IDAT": around(STREAM[:9], SIZE, after=TEXT + chunk(b"IDAT", STREAM[9:])),
    "palette is missing": around(STREAM, SIZE, PALETTE).replace(
        chunk(b"PLTE", png_files.colours().tobytes()), b""
    ),
    "zlib header": around(b"", SIZE),
    "with a zlib header": around(b"\x78\xbb" + STREAM[2:], SIZE),
    "do not inflate": around(STREAM[:2] + b"\xff" * 9, SIZE),
    "end too early": around(zlib.compress(ROWS[:-1]), SIZE),
    "pixels end too early": around(STREAM[:-2], SIZE),
    "fail their checksum": around(STREAM[:-4] + bytes(4), SIZE),
    "more than its 40 x 30": around(zlib.compress(ROWS + b"\0"), SIZE),
    "unknown filter 5": around(zlib.compress(b"\5" + ROWS[1:]), SIZE),
}


@pytest.mark.parametrize("words", BROKEN)
def test_a_broken_file_is_named_as_such(words, capfd):
    for call in (gpucodec.compress, gpucodec.imread):
        with pytest.raises(gpucodec.DamagedError, match=f"PNG file is damaged: .*{words}"):
            call(BROKEN[words])
    assert capfd.readouterr().err == ""


def test_apples_variant_is_named():
    with pytest.raises(ValueError, match="CgBI"):
        gpucodec.compress(GOOD[:8] + chunk(b"CgBI", bytes(4)) + GOOD[8:])


@pytest.mark.parametrize(
    ("size", "error"),
    [
        ((2**31 - 1, 2**31 - 1), gpucodec.LimitError),
        ((1 << 15, (1 << 15) + 1), gpucodec.LimitError),
        ((9, 9), gpucodec.DamagedError),
        ((1 << 15, 1 << 15), gpucodec.DamagedError),  # far more than the stream can hold
    ],
    ids=str,
)
def test_a_bomb_is_refused_before_it_inflates(size, error):
    bomb = around(zlib.compress(bytes(1 << 24)), size)
    tracemalloc.start()
    with pytest.raises(error):
        gpucodec.compress(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


@pytest.mark.parametrize("deflate", [png_files.by_zlib(0), png_files.with_no_recipe])
def test_the_limit_on_pixels_applies_to_a_stored_file(deflate):
    data = gpucodec.compress(written(PICTURE, deflate=deflate))
    for call in (gpucodec.decode, gpucodec.decompress):
        with pytest.raises(gpucodec.LimitError):
            call(data, max_pixels=1199)
    for call in (c_library.File.decode, c_library.File.restore):
        with pytest.raises(c_library.Refusal, match="limit"):
            call(c_library.File(data, max_pixels=1199))


def outcome_of(call):
    try:
        return bytes(call())
    except gpucodec.Error as error:
        return c_library.STATUS_OF_ERROR[type(error)]
    except c_library.Refusal as refusal:
        return refusal.status


@pytest.mark.parametrize("deflate", [zlib.compress, png_files.by_zlib(0), png_files.with_no_recipe])
def test_both_readers_agree_on_every_change_to_the_chunk(deflate):
    picture = samples(GREY, 16, (14, 17))
    original = written(picture, GREY, 16, deflate=deflate, lengths=[0, 20, 20])
    file = hdr_layer.read(gpucodec.compress(original))
    layer = {tag: [file.chunk(tag).rest()] for tag in file.chunks}
    body = png_files.loosened_chunk(file.chunk(b"PNGF"))
    changed = [body[:size] for size in range(0, len(body), 11)]
    for at in range(min(len(body), 170)):
        changed.append(body[:at] + bytes([body[at] ^ 1 << at * 5 % 8]) + body[at + 1 :])
    refused = 0
    for each in changed:
        data = hdr_layer.write(file.preview(), "float", layer | {b"PNGF": [each]})
        restored = outcome_of(lambda data=data: gpucodec.decompress(data))
        pixels = outcome_of(lambda data=data: gpucodec.decode(data))
        assert restored == outcome_of(lambda data=data: c_library.File(data).restore()[0])
        assert pixels == outcome_of(lambda data=data: c_library.File(data).decode())
        assert restored in (original, "damaged", "limit") and pixels in (bytes(picture), "damaged")
        refused += restored != original
    assert refused > 0.9 * len(changed)
