"""Tests that Radiance files from any writer are read correctly and restored byte for byte."""

import cv2
import gpucodec_kernels as _core
import imagecodecs
import numpy as np
import pictures
import pytest
from pictures import MAGIC, flat_file, head, packed_file

import gpucodec
from gpucodec.formats.radiance import file as radiance
from gpucodec.formats.radiance import reference
from gpucodec.formats.radiance.reference import POLICIES, plan_packets


@pytest.fixture(params=[_core, reference], ids=["compiled", "python"], autouse=True)
def scanlines(request, monkeypatch):
    monkeypatch.setattr(radiance, "_scanlines", lambda: request.param)


def check(file, rgbe):
    """Checks that a Radiance file decodes to `rgbe` and round-trips, and returns its recipe."""
    data = gpucodec.compress(file, profile="fast")
    assert np.array_equal(gpucodec.decode(data), rgbe)
    assert gpucodec.decompress(data) == file
    return radiance.read(file, 2**30).recipe()


@pytest.mark.parametrize(
    ("text", "exposure"),
    [
        (b"#?RGBE\nFORMAT=32-bit_rle_rgbe\n", 1),
        (b"FORMAT=32-bit_rle_rgbe\n", 1),
        (b"pfilt -x 9\n", 1),
        (b"", 1),
        (b"#?RADIANCE\n#?RADIANCE\nFORMAT= 32-bit_rle_rgbe \t\n# after\nEXPOSURE=2.5e0\n", 2.5),
        (MAGIC + b"# " + b"x" * 198 + b"\n" + b"y" * 70000 + b"\n", 1),
        (MAGIC + b"EXPOSURE=0\nEXPOSURE=nan\nEXPOSURE=\nPIXASPECT=inf\n", 1),
        (MAGIC + b"EXPOSURE=2\n\tEXPOSURE=9\n\tFORMAT=ascii\n\tNCOMP=9\nEXPOSURE=  4\n", 8),
        (b"\xef\xbb\xbf" + MAGIC + "# café 東京\n".encode() + b"# caf\xe9 \0\n \n", 1),
        (MAGIC + b"NCOMP=3\n-Y 1 +X 1\n", 1),
    ],
    ids=lambda value: repr(value)[-30:],
)
@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_headers(text, exposure, newline, tmp_path):
    rgbe = pictures.photo(3, 9)
    file = head(rgbe, text).replace(b"\n", newline) + packed_file(rgbe)[len(head(rgbe)) :]
    check(file, rgbe)
    (tmp_path / "a.hdr").write_bytes(file)
    image = gpucodec.read_hdr(tmp_path / "a.hdr")
    assert image.exposure == exposure and not image.xyz
    gpucodec.write_hdr(tmp_path / "a.hdr", image)
    again = gpucodec.read_hdr(tmp_path / "a.hdr")
    assert again.exposure == exposure and np.array_equal(again.rgbe, rgbe)


@pytest.mark.parametrize(
    "line", [b"-Y        2 +X       10\n", b"-Y 2        +X 10      \n", b"-Y\t2 +X 10\n"]
)
def test_spacing_in_the_resolution_line(line):
    rgbe = pictures.constant(2, 10)
    rgbe[0, 0] = [10, 32, 10, 13]  # these bytes must not be parsed as whitespace
    check(MAGIC + b"\n" + line + rgbe.tobytes(), rgbe)


@pytest.mark.parametrize(
    ("orientation", "order"),
    list(
        zip(
            pictures.ORIENTATIONS,
            ["abcdef", "cbafed", "fedcba", "defabc", "daebfc", "fcebda", "cfbead", "adbecf"],
            strict=True,
        )
    ),
)
def test_orientations(orientation, order):
    def pixels(letters):
        return np.frombuffer(letters.encode(), np.uint8).repeat(4)

    rgbe = pixels("abcdef").reshape(2, 3, 4)
    check(head(rgbe, orientation=orientation) + pixels(order).tobytes(), rgbe)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 32767, 32768, 65537])
@pytest.mark.parametrize("modes", [(0,), (4,), (0, 1, 5)], ids=["flat", "rle", "mixed"])
def test_widths(width, modes):
    rgbe = pictures.patches(3, width)
    check(packed_file(rgbe, modes), rgbe)


@pytest.mark.parametrize(
    "tail", [b"\n", b"\0" * 5, b"\2\2\0\x09 more", bytes(range(256)) * 9], ids=len
)
@pytest.mark.parametrize("mode", [0, 1, 4])
def test_trailing_bytes(tail, mode):
    rgbe = pictures.patches(4, 30)
    check(packed_file(rgbe, (mode,)) + tail, rgbe)


def test_an_rle_file_padded_to_the_size_of_a_flat_one():
    rgbe = pictures.patches(4, 30)
    check(packed_file(rgbe).ljust(len(flat_file(rgbe)), b"\7"), rgbe)


@pytest.mark.parametrize(
    "start", [[2, 2, 0, 20], [2, 2, 0, 21], [2, 2, 200, 1], [1, 1, 1, 9], [1, 1, 1, 1]], ids=str
)
@pytest.mark.parametrize("tail", [b"", b"\n"])
def test_flat_pixels_that_look_like_markers(start, tail):
    for place in [(0, 0), (2, 0), (1, 5), (2, 19)]:
        rgbe = pictures.photo(3, 20)
        rgbe[place] = start
        check(flat_file(rgbe) + tail, rgbe)


def test_old_rle():
    a, b = b"\x80\x40\x20\x81", b"\1\1\1\7"
    rows = [
        a + b"\1\1\1\x2b\1\1\1\1",  # 299 repeats, as Radiance wrote them
        b + b"\1\1\1\0\1\1\1\1" + a + b"\1\1\1\xff",  # a literal first pixel, and an overrun
    ]
    rgbe = np.frombuffer(a * 300 + b * 257 + a * 43, np.uint8).reshape(2, 300, 4)
    assert check(head(rgbe) + b"".join(rows), rgbe).modes.tolist() == [1, 2]


RAMP = bytes(range(1, 256))


@pytest.mark.parametrize(
    ("policy", "plane", "counts"),
    [
        (0, b"aabbbbccc", [130, 132, 131]),
        (0, b"xaabbbb", [3, 132]),
        (0, b"a" * 130 + RAMP[:130], [255, 128, 5]),
        (1, b"xaa" + RAMP[:128], [1, 130, 127, 1]),
        (2, RAMP[:125] + b"\0" * 10, [128, 135]),
        (2, RAMP[:120] + b"\0" * 10, [120, 136, 2]),
        (3, RAMP[:128] + b"\0" * 5 + RAMP, [127, 1, 133, 127, 128]),
        (4, b"aabbbbccc", [2, 132, 3]),
        (5, b"a" * 128 + b"xy", [255, 129, 2]),
        (6, b"a" * 128 + b"xy", [255, 3]),
        (7, b"5777", [2, 130]),
    ],
    ids=lambda value: str(value)[:12],
)
def test_each_rle_policy_gives_the_expected_packets(policy, plane, counts):
    assert list(plan_packets(plane, POLICIES[policy])) == counts


@pytest.mark.parametrize("mode", [1, *range(4, 12)])
def test_policies_are_recognised_and_agree_with_the_reference(mode):
    for seed, width in enumerate([1, 2, 3, 128, 129, 255, 700]):
        rgbe = pictures.runs(6, width, seed)
        rgbe[..., 0] |= np.uint8(2 * (mode == 1))  # old RLE cannot encode the pixel 1, 1, 1, n
        file = packed_file(rgbe, (mode,))
        expected, _ = reference.pack(rgbe, np.full(6, mode), np.uint8([]))
        assert file == head(rgbe) + expected
        # A file of exactly the uncompressed size is read as flat, as in OpenCV.
        if mode != 1 or len(expected) != rgbe.size:
            assert check(file, rgbe).listed == b""


@pytest.mark.parametrize("mode", range(4, 12))
def test_runs_and_gaps_of_every_length(mode):
    """The compiled run search reads several bytes at a time, so every alignment is tested."""
    lines = np.empty((132, 270, 4), np.uint8)
    lines[:] = np.arange(270)[:, None] % 251
    for length, line in enumerate(lines):
        line[length : length + 2 + length % 4, 0] = line[length : length + 5, 1] = 255
        line[2 : 2 + length, 2] = line[270 - length :, 3] = 255
    expected, _ = reference.pack(lines, np.full(132, mode), np.uint8([]))
    assert packed_file(lines, (mode,)) == head(lines) + expected


@pytest.mark.parametrize("listed", [False, True])
def test_file_is_restored_in_parallel(listed, monkeypatch):
    monkeypatch.setattr(radiance, "_PIXELS_PER_PACK", 100)
    rgbe = pictures.patches(15, 50)
    odd = head(rgbe) + b"".join(pictures.odd_packets(line, seed) for seed, line in enumerate(rgbe))
    file = odd if listed else packed_file(rgbe, (0, 4, 5))
    assert gpucodec.decompress(gpucodec.compress(file), threads=3) == file


def test_rle_packets_that_match_no_policy_are_stored_explicitly():
    rgbe = pictures.patches(5, 50)
    file = head(rgbe) + b"".join(pictures.odd_packets(line, seed) for seed, line in enumerate(rgbe))
    assert set(check(file, rgbe).modes) == {3}


def test_interoperability_with_opencv_and_imagecodecs(tmp_path):
    rgb = gpucodec.from_rgbe(pictures.grey(9, 300)).round()
    for file in (imagecodecs.rgbe_encode(rgb), cv2.imencode(".hdr", rgb)[1]):
        assert check(bytes(file), gpucodec.to_rgbe(rgb)).listed == b""
    for width in (7, 300):
        (tmp_path / "a.hdr").write_bytes(gpucodec.decompress(gpucodec.encode(rgb[:, :width])))
        assert np.array_equal(
            cv2.imread(str(tmp_path / "a.hdr"), cv2.IMREAD_UNCHANGED), rgb[:, :width]
        )


GOOD = packed_file(pictures.photo(4, 20))


@pytest.mark.parametrize(
    ("file", "error", "words"),
    [
        (b"", gpucodec.NotRadianceError, "empty file"),
        (bytes(imagecodecs.png_encode(pictures.black(2, 2))), gpucodec.NotRadianceError, "PNG"),
        (gpucodec.compress(GOOD), gpucodec.NotRadianceError, "JPEG"),
        (b"ENVI\nsamples = 3\n", gpucodec.NotRadianceError, "ENVI"),
        (b"Dear reader,\n\nhello\n", gpucodec.NotRadianceError, "text"),
        (
            b"#?RADIANCE\nNCOMP=9\nFORMAT=Radiance_spectra\n\n-Y 1 +X 1\n" + bytes(10),
            gpucodec.NotRadianceError,
            "hyperspectral",
        ),
        (b"#?RADIANCE\nFORMAT=Radiance_octree\n\n\0\1\n", gpucodec.NotRadianceError, "octree"),
        (MAGIC + b"\n-Y 0 +X 5\n", gpucodec.NotRadianceError, "no pixels"),
        (MAGIC + b"\n-Y 2 +Y 5\n", gpucodec.NotRadianceError, "resolution line"),
        (GOOD[:20], gpucodec.DamagedError, "truncated"),
        (GOOD[:40], gpucodec.DamagedError, "truncated"),
        (GOOD[:-1], gpucodec.DamagedError, "truncated.*scanline 4 of 4"),
        (packed_file(pictures.noise(4, 20))[:-3], gpucodec.DamagedError, "truncated"),
        (flat_file(pictures.photo(4, 20))[:-1], gpucodec.DamagedError, "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_file_and_its_format(file, error, words, tmp_path):
    (tmp_path / "odd.hdr").write_bytes(file)
    with pytest.raises(error, match=f"odd.hdr: .*{words}"):
        gpucodec.read_hdr(tmp_path / "odd.hdr")


def test_every_readable_corrupted_file_round_trips():
    random, readable = np.random.default_rng(8), 0
    original = packed_file(pictures.patches(6, 24), (0, 1, 4, 5))
    for _ in range(300):
        file = bytearray(original + bytes(40))
        file[random.integers(len(MAGIC), len(original))] = random.choice(
            [0, 1, 2, 3, 129, 130, 255]
        )
        try:
            found = radiance.read(bytes(file), 10**4)
        except gpucodec.Error:
            continue
        readable += 1
        assert radiance.write(found.rgbe, found.recipe()) == file
    assert readable > 100
