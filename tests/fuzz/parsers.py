"""Fuzzes the parsers written in Python: parsers.py TARGET CORPUS [flags].

Each input is sealed with a right checksum, so that the fuzzer gets behind it.
"""

import contextlib
import io
import sys
import time
import warnings
import zlib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gpucodec"]):
    import gpucodec
    from gpucodec import api
    from gpucodec.container import chunks, hdr_layer, named, preamble
    from gpucodec.formats.arrays import array_files
    from gpucodec.formats.exr import framing, layers, recipes
    from gpucodec.formats.png import recipes as png_recipes
    from gpucodec.formats.png import rows, search
    from gpucodec.formats.radiance import file as radiance
    from gpucodec.formats.video import cues, index
    from gpucodec.formats.video.labels import label_in
    from gpucodec.system import kernels
import numpy as np
import png_files
import videos

kernels.require()  # or a broken build would go unnoticed, behind the NumPy fallback
assert "_trace_branch" in framing.split.__code__.co_names, "Atheris sees no coverage"
GOLDEN = Path(__file__).parents[1] / "golden"
SECONDS, SECONDS_A_BYTE = 3, 1e-4  # with coverage and sanitizers on
LIMITS = {"max_pixels": 1 << 16, "threads": 1}
FILES = [hdr_layer.read(path.read_bytes()) for path in sorted(GOLDEN.glob("*.jpg"))]
MODELLED = [file for file in FILES if b"MODL" in file.chunks]
NEW_CHUNKS = [
    (file, tag) for file in FILES for tag in file.chunks if chunks.VERSION_OF_TAG.get(tag, 1) > 1
]
OUR_DEFLATERS = [*range(20, 26), 36]
ZLIB_SETTINGS_BYTES = 8
SEPARATOR = b"<and>"  # between the sections of EXRF
DEFLATED_FROM = {b"MODL": 0, b"PALT": 0, b"VALS": 0, b"TABL": 0, b"EXRH": 8}


def payload_of(file: hdr_layer.Container, changes: dict[bytes, bytes]) -> bytes:
    opening = file.version.to_bytes(2, "little") + bytes([hdr_layer.PROFILES.index(file.profile)])
    own = {tag: [changes.get(tag, file.chunk(tag).rest())] for tag in file.chunks}
    return b"".join([opening, *chunks.write(own, file.version)])


def inflated(file: hdr_layer.Container, tag: bytes) -> bytes:
    cursor = file.chunk(tag)
    if tag == b"EXRF":
        sizes = bytes(cursor.take(24))
        lists = [zlib.decompress(cursor.take(cursor.number() // 2), -15) for _ in range(2)]
        return SEPARATOR.join([sizes, *lists, cursor.rest()])
    if tag == b"PNGF":
        return png_files.loosened_chunk(cursor)
    if tag not in DEFLATED_FROM:
        return bytes(cursor.rest())
    return bytes(cursor.take(DEFLATED_FROM[tag])) + cursor.inflate_rest(1 << 20)


def open_with(file: hdr_layer.Container, tag: bytes, body: bytes) -> None:
    if tag == b"EXRF" and body.count(SEPARATOR) == 3:
        sizes, *lists, kept = body.split(SEPARATOR)
        deflated = (b"".join(chunks.with_varint_length([chunks.deflate(each)])) for each in lists)
        body = b"".join([sizes, *deflated, kept])
    if (start := DEFLATED_FROM.get(tag)) is not None:
        body = body[:start] + chunks.deflate(body[start:])
    open_every_way(hdr_layer.embed(file.preview(), [payload_of(file, {tag: body})]))


def open_every_way(data: bytes) -> None:
    with contextlib.suppress(gpucodec.Error):
        named.items_by_name(preamble.read(lambda at, n: data[at : at + n], len(data)) or {})
    with contextlib.suppress(gpucodec.Error):
        api.info(data)
        label_in(hdr_layer.read(data).chunks)
        hdr_layer.without_layer(data)
        api.load(data, region=(slice(3, 9), slice(2, None)), **LIMITS)
        api.decompress(data, **LIMITS)


def fuzz_radiance(data: bytes) -> None:
    with contextlib.suppress(gpucodec.Error):
        found = radiance.read(data, LIMITS["max_pixels"])
        radiance.to_chunk(found)
        assert radiance.write(found.rgbe, found.recipe()) == data


def fuzz_container(data: bytes) -> None:
    """A whole file, or else the number of a preview and then a payload."""
    if data.startswith(b"\xff\xd8") or not data:
        open_every_way(data)
    else:
        open_every_way(hdr_layer.embed(FILES[data[0] % len(FILES)].preview(), [data[1:]]))


def fuzz_tables(data: bytes) -> None:
    """The number of a file, and then its model as it is before deflation."""
    open_with(MODELLED[sum(data[:1]) % len(MODELLED)], b"MODL", data[1:])


def fuzz_chunks(data: bytes) -> None:
    """The number of a chunk of version 2 or later, and then its body as it is before deflation."""
    open_with(*NEW_CHUNKS[sum(data[:1]) % len(NEW_CHUNKS)], data[1:])


def fuzz_exr(data: bytes) -> None:
    """What is accepted must come back, and each of its passes must decode."""
    try:
        head = framing.read_head(data)
        layers.passes_by_name(head.parts)
        assert framing.assemble(head, *framing.split(data, head)) == data
        # The limit on bytes is never under 64 MiB, which is slow with coverage on.
        if sum(level.sample_bytes for level in head.levels) > 1 << 20:
            return
        coded = api.compress(data, profile="float", **LIMITS)
    except (ValueError, gpucodec.Error):
        return
    assert api.decompress(coded, **LIMITS) == data
    with contextlib.suppress(gpucodec.DamagedError):  # a deep part is not read until now
        for layer in list(api.info(coded).layers)[:3]:
            api.decode(coded, layer=layer, **LIMITS)


def fuzz_deflaters(data: bytes) -> None:
    """A recipe, a number of repeats, and bytes. Our deflaters must write what the libraries do."""
    if sum(data[:1]) >= 128:
        return fuzz_zlib_settings(data[1:].ljust(ZLIB_SETTINGS_BYTES + 1, b"\0"))
    recipe = OUR_DEFLATERS[sum(data[:1]) % len(OUR_DEFLATERS)]
    repeats = 1 + sum(data[1:2]) % 32
    pieces = (np.frombuffer(data[2 + n :], np.uint8) + np.uint8(n // 8) for n in range(repeats))
    plain = np.concatenate(list(pieces))
    stream = kernels.require().deflate_as(plain, recipe)
    assert zlib.decompress(stream) == plain.tobytes()
    if len(plain) and recipes.deflates_like_ours(recipe):
        assert stream == recipes.deflate(plain, recipe)


def fuzz_zlib_settings(data: bytes) -> None:
    """All of zlib's settings, a number of repeats, and bytes."""
    level, strategy, memory, bits, flush, row, step, repeats = data[:ZLIB_SETTINGS_BYTES]
    plain = np.tile(np.frombuffer(data[ZLIB_SETTINGS_BYTES:4500], np.uint8), 1 + repeats % 16)
    padded = np.append(plain, np.zeros(rows.PADDING, np.uint8))
    kinds = png_recipes.Strategy(strategy % 5), 1 + memory % 9, 9 + bits % 7
    places = tuple(range(step % 2, len(plain) + 1, step**2)[:9]) if flush % 4 and step else ()
    flush = png_recipes.Flush(flush % 4 or 2)
    recipe = png_recipes.Recipe(0x0178, 1 + level % 9, *kinds, flush, True, places)
    runs = [(1 + row, len(plain) // (1 + row)), (len(plain) % (1 + row), 1)]
    runs = [run for run in runs if all(run)]
    stream = png_recipes.deflate(padded, recipe, runs)
    assert zlib.decompress(stream) == plain.tobytes()
    if recipes.deflates_like_ours(OUR_DEFLATERS[0]) and "ng" not in zlib.ZLIB_RUNTIME_VERSION:
        parts = png_recipes.with_zlib(plain, recipe, runs)
        assert stream[2:-4] == b"".join(part for _, part in parts)
    # With coverage on, a search of a longer input takes too long.
    if len(plain) < 5000 and (found := search.find(stream, len(stream), padded, runs)):
        made = png_recipes.deflate(padded, found.recipe, runs)
        assert made[: len(stream) - len(found.ending)] + found.ending == stream


def fuzz_png(data: bytes) -> None:
    """What is accepted must come back, with the pixels that the file itself gives."""
    original = png_files.resealed(data)
    try:
        coded = api.compress(original, **LIMITS)
    except (ValueError, gpucodec.Error):
        return
    assert api.decompress(coded, **LIMITS) == original
    with warnings.catch_warnings(action="ignore"):
        assert np.array_equal(api.decode(coded, **LIMITS), api.imread(original, **LIMITS))
    api.info(coded)


def fuzz_arrays(data: bytes) -> None:
    try:
        array, wrapping = array_files.read(data, LIMITS["max_pixels"])
    except (ValueError, gpucodec.Error):
        return
    file = hdr_layer.read(hdr_layer.write(FILES[0].preview(), "float", wrapping))
    native = array if array.dtype.isnative else array.byteswap().view(array.dtype.newbyteorder())
    assert array_files.from_container(file).around(native) == data


def fuzz_video(data: bytes) -> None:
    def read(at: int, size: int) -> bytes:
        assert min(at, size) >= 0
        return data[at : at + size]

    with contextlib.suppress(gpucodec.Error):
        found = cues.find(read, len(data))
        for number in range(len(found.points) if found else 0):
            if block := found.block(read, len(data), number):
                block.read(read, 1 << 20)
    with contextlib.suppress(gpucodec.Error):
        for track in index.scan(read, len(data), 1 << 20).tracks:
            assert track.length == len(track.entries) + sum(map(len, track.gaps()))
            for entry in track.entries.values():
                assert not entry.is_intact or entry.block.read(read, 1 << 20)
    with contextlib.suppress(gpucodec.Error), warnings.catch_warnings(action="ignore"):
        growing = io.BytesIO(data[: len(data) // 2])
        with gpucodec.VideoReader(growing, **LIMITS) as video:
            growing.__init__(data)
            video.refresh()
            assert video.metadata is None or isinstance(video.metadata, dict)
            assert len(video) > 1000 or len(video.times_ns) == len(video)


def capped(fuzz):
    """libFuzzer caps memory. This caps time, by what the input's size and the limits justify."""

    def run(data: bytes) -> None:
        start = time.process_time()
        fuzz(data)
        assert time.process_time() - start < SECONDS + SECONDS_A_BYTE * len(data), "too slow"

    return run


def spelt_otherwise() -> list[bytes]:
    frames = [videos.labelled((GOLDEN / "one_pixel.jpg").read_bytes(), n) for n in range(3)]
    transform = videos.element(0x6D80, videos.encoding(3, b"\xff"), videos.encoding(0, order=1))
    packed = [zlib.compress(frame[1:]) for frame in frames]
    return [
        *(videos.matroska([], blocks=[videos.laced(frames, n)]) for n in ("xiph", "ebml", "fixed")),
        videos.matroska(packed, tracks=videos.track(1, more=transform), tracks_last=True),
        videos.matroska(frames, frames, b"sound", videos.tag(b"TITLE"), is_open=True) * 2,
    ]


def seeds(target: str) -> list[bytes]:
    if target == "video":
        return [*(path.read_bytes() for path in GOLDEN.glob("*.mkv")), *spelt_otherwise()]
    if target == "deflaters":
        return [
            bytes([first + n, 9 * n]) + file.data
            for n, file in enumerate(FILES[:28])
            for first in (0, 128)
        ]
    if target == "png":
        deflaters = zlib.compress, png_files.by_zlib(0), png_files.by_zlib(1, zlib.Z_RLE, 1, 9)
        return [
            png_files.written(png_files.samples(*kind, (9, 11)), *kind, n % 2, deflaters[n % 3])
            for n, kind in enumerate(png_files.KINDS)
        ]
    if target == "tables":
        return [bytes([n]) + inflated(file, b"MODL") for n, file in enumerate(MODELLED)]
    if target == "chunks":
        return [bytes([n]) + inflated(*each) for n, each in enumerate(NEW_CHUNKS)]
    if target != "container":
        starts = {"radiance": b"#?", "exr": b"v/1", "arrays": (b"P", b"\x93NUMPY")}[target]
        originals = [api.decompress(file.data) for file in FILES]
        return [original for original in originals if original.startswith(starts)]
    payloads = [bytes([n]) + payload_of(file, {}) for n, file in enumerate(FILES)]
    return payloads + [file.data for file in FILES]


def main() -> None:
    target, corpus = sys.argv.pop(1), Path(sys.argv[1])
    for number, seed in enumerate(seeds(target)):
        (corpus / f"seed{number}").write_bytes(seed)
    atheris.Setup(sys.argv, capped(globals()[f"fuzz_{target}"]))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
