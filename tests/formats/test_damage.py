"""Tests that damage gives an error or the exact original, and that limits precede allocation."""

import io
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pictures
import pytest
from pictures import PROFILES, chunks_of, flipped, resealed
from PIL import Image

import gpucodec
from gpucodec.backends.constants import MAX_PALETTE
from gpucodec.codec import palette
from gpucodec.container import hdr_layer, jpeg
from gpucodec.container.chunks import deflate

FILE = pictures.packed_file(pictures.photo(48, 64))


@pytest.fixture(params=PROFILES)
def data(request):
    return gpucodec.compress(FILE, profile=request.param)


def is_refused(data, **options):
    try:
        assert gpucodec.decompress(data, **options) == FILE
    except gpucodec.Error:
        return True
    return False


def test_bit_flips_give_an_error_or_the_exact_original(data):
    random = np.random.default_rng(9)
    assert sum(is_refused(flipped(data, random)) for _ in range(3000)) > 2000


def test_every_truncation_is_reported_as_damage(data):
    for size in range(len(data)):
        with pytest.raises(gpucodec.DamagedError, match="damaged"):
            gpucodec.decompress(data[:size])


def test_bit_flips_with_a_recomputed_checksum_are_detected(data, product_backend):
    random, chunks = np.random.default_rng(10), chunks_of(data)
    tries = [flip for flip in chunks for _ in range(100 if product_backend == "cpu" else 4)]
    changed = [resealed(data, {tag: flipped(chunks[tag], random)}) for tag in tries]
    assert sum(is_refused(each, backend=product_backend) for each in changed) > 0.7 * len(tries)
    for tag, body in chunks.items():
        for shorter in (body[: len(body) // 2], b"", *[None] * (tag != b"FILE")):
            assert is_refused(resealed(data, {tag: shorter}), backend=product_backend)


def test_out_is_untouched_by_a_damaged_file(data):
    out = np.zeros((48, 64, 4), np.uint8)
    with pytest.raises(gpucodec.DamagedError, match="pixels fail"):
        gpucodec.decode(resealed(data, {b"PICT": struct.pack("<IIQ", 64, 48, 1)}), out=out)
    assert not out.any()


def test_app11_segments_may_be_reordered_but_not_missing_or_duplicated():
    rgbe = pictures.noise(200, 200)
    data = gpucodec.encode(rgbe)
    layout = jpeg.layout(data)
    layer_segments = [segment for segment in layout.head if segment.marker == jpeg.APP11]
    assert len(layer_segments) == 3 and layout.frame.end <= layer_segments[0].start
    a, b, c = (data[segment.start : segment.end] for segment in layer_segments)
    bare = hdr_layer.without_layer(data)
    foreign = b"\xff\xeb\0\6JP\0\0\xff\xff"
    moved = bare[:2] + c + foreign + a + bare[2:-2] + b + bare[-2:] + b"a trailer"
    assert np.array_equal(gpucodec.decode(moved), rgbe)
    for parts in (a + c, a + b, a + b + b + c):
        with pytest.raises(gpucodec.DamagedError, match="missing or doubled"):
            gpucodec.decode(bare[:2] + parts + bare[2:])


def test_newer_files_are_rejected_and_optional_chunks_are_skipped(data, monkeypatch):
    assert gpucodec.decompress(resealed(data, {b"note": b"later"})) == FILE
    base = hdr_layer.read(data).preview()
    for newer in (
        resealed(data, {b"NEXT": b""}),
        hdr_layer.embed(base, [b"\6\0\0"]),
        hdr_layer.embed(base, [b"\1\0\3"]),
        hdr_layer.embed(base, [b"\2\0\4"]),
    ):
        with pytest.raises(gpucodec.NewerVersionError, match="upgrade"):
            gpucodec.decode(newer)


@pytest.mark.parametrize("profile", PROFILES)
def test_decoding_after_jpegtran_and_exiftool_edits(profile, need):
    def through(program, flags):
        return subprocess.run(
            [need(program=program), *flags.split()], input=data, capture_output=True, check=True
        ).stdout

    file = pictures.packed_file(pictures.photo(528, 528))
    data = gpucodec.compress(file, profile=profile)
    changed = [
        through("jpegtran", f"-copy all {flag}")
        for flag in ("", "-progressive", "-optimize -restart 1", "-restart 5B")
    ]
    changed.append(through("exiftool", "-Artist=someone -XMP:Title=a -Orientation#=6 -"))
    for each in changed:
        assert each != data and gpucodec.decompress(each, threads=2) == file
    for flag in ("-rotate 90", "-rotate 180", "-flip vertical", "-crop 64x64+16+16", "-grayscale"):
        turned = through("jpegtran", f"-copy all {flag}")
        if profile == "fast":
            assert gpucodec.decompress(turned) == file
        else:
            with pytest.raises(gpucodec.DamagedError, match="preview"):
                gpucodec.decompress(turned)


def test_resaving_with_pillow_removes_the_hdr_layer(data):
    saved = io.BytesIO()
    Image.open(io.BytesIO(data)).save(saved, "JPEG")
    for function in (gpucodec.decode, gpucodec.decompress, gpucodec.info):
        with pytest.raises(gpucodec.NoHdrLayerError, match=r"no HDR layer.*re-saved"):
            function(saved.getvalue())
    with pytest.raises(gpucodec.NoHdrLayerError, match="Radiance"):
        gpucodec.decode(FILE)


GOLDEN = Path(__file__).parents[1] / "golden"
LATER_FILES = sorted([*GOLDEN.glob("v[234]_*.jpg"), *GOLDEN.glob("v5_file_png*.jpg")])


@pytest.mark.parametrize("path", LATER_FILES, ids=lambda path: path.stem)
def test_damage_to_later_versions(path, product_backend):
    """Chunks protected only by the HDR layer's checksum are not altered individually.

    Those chunks hold OpenEXR headers, sample types that resemble each other, and text.
    """
    data, random, refused = path.read_bytes(), np.random.default_rng(11), 0
    original, chunks = gpucodec.decompress(data), chunks_of(data)
    tries = 40 if product_backend == "cpu" else 1
    changed = [flipped(data, random) for _ in range(5 * tries)]
    for tag in sorted(chunks.keys() - {b"EXRH", b"FORM", b"CELL", b"NAME", b"META"}):
        bodies = [flipped(chunks[tag], random) for _ in range(tries)] + [chunks[tag][:-1], b""]
        changed += [resealed(data, {tag: body}) for body in bodies]
    for each in changed:
        try:
            assert gpucodec.decompress(each, backend=product_backend, max_pixels=2**22) == original
        except gpucodec.Error:
            refused += 1
    assert refused > len(changed) / 2


@pytest.mark.parametrize(
    ("colours", "words"), [(3, "does not decode"), (0, "PALT"), (MAX_PALETTE + 1, "PALT")]
)
def test_palette_of_the_wrong_length_is_rejected(backend, colours, words):
    data = gpucodec.encode(pictures.false_colours(30, 40))
    assert b"PALT" in chunks_of(data)
    spoiled = resealed(data, {b"PALT": palette.to_chunk(np.arange(colours, dtype=np.uint32))})
    with pytest.raises(gpucodec.DamagedError, match=words):
        gpucodec.decode(spoiled, backend=backend)


def test_max_pixels_is_enforced(data):
    calls = [
        (gpucodec.compress, FILE),
        (gpucodec.decode, data),
        (gpucodec.decompress, data),
        (gpucodec.decode_sdr, data),
    ]
    for function, argument in calls:
        assert len(function(argument, max_pixels=48 * 64))
        with pytest.raises(gpucodec.LimitError, match="max_pixels"):
            function(argument, max_pixels=48 * 64 - 1)


def decompression_bombs():
    """Yields (function name, file) pairs for small files that declare huge sizes."""
    for image, profile in (pictures.patches(48, 64), "fast"), (pictures.sparse(60, 70), "float"):
        data = gpucodec.encode(image, profile=profile)
        yield "decode", resealed(data, {b"PICT": struct.pack("<IIQ", 32768, 32768, 0)})
        yield "decode", resealed(data, {b"VALS" if profile == "float" else b"PALT": ZEROS})
    yield "compress", pictures.MAGIC + b"\n-Y 99999999999 +X 99999999999\n" + bytes(99)
    yield "compress", pictures.MAGIC + b"\n-Y 32768 +X 32768\n" + bytes(10**6)
    yield "compress", pictures.MAGIC + b"\n-Y 1000000000 +X 1\n" + bytes(99)
    yield "compress", b"#?RADIANCE\n" + b"x" * 2**24
    for profile in PROFILES:
        data = gpucodec.compress(FILE, profile=profile)
        base = hdr_layer.read(data).preview()
        size_at = jpeg.layout(base).frame.body + 1
        huge = base[:size_at] + struct.pack(">HH", 32768, 32768) + base[size_at + 4 :]
        for side in (32768, 2**31 - 2**10, 2**32 - 1):
            claim = {b"PICT": struct.pack("<IIQ", side, side, 0), b"FILE": None}
            yield "decode", resealed(data, claim)
            yield "decode", resealed(data, claim, huge)
        yield "decode_sdr", resealed(data, {}, huge)
        recipe = chunks_of(data)[b"FILE"][: 28 + len(pictures.head(np.empty((48, 64))))]
        yield "decompress", resealed(data, {b"FILE": recipe + ZEROS})
        if profile == "paper":
            band = chunks_of(data)[b"BAND"]
            for at, claim in (
                (20, 30000),
                (24, 30000),
                (36, 1),
                (40, 1),
            ):  # the offsets of the image size and the tile size
                yield (
                    "decode",
                    resealed(data, {b"BAND": band[:at] + claim.to_bytes(4) + band[at + 4 :]}),
                )
        else:
            yield "decode", resealed(data, {b"MODL": ZEROS})


ZEROS = deflate(bytes(2**24))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_decompression_bombs_are_rejected_within_memory_and_time_limits(python, tmp_path):
    cases = list(decompression_bombs())
    for number, (function, data) in enumerate(cases):
        (tmp_path / f"{number}.{function}").write_bytes(data)
    script = """
import pathlib, resource, signal, gpucodec, pictures
for profile in pictures.PROFILES:
    gpucodec.decode(gpucodec.encode(pictures.photo(9, 9), profile=profile))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
for path in pathlib.Path().iterdir():
    data = path.read_bytes()
    signal.setitimer(signal.ITIMER_PROF, 1)  # one second of CPU time kills the process
    try:
        getattr(gpucodec, path.suffix[1:])(data)
    except (gpucodec.DamagedError, gpucodec.LimitError):
        print("refused")
"""
    assert python(script, OPENBLAS_NUM_THREADS="1").split() == ["refused"] * len(cases)
