"""Small files of every kind, to compare the two readers and to seed the fuzzer.

Run as a script, it writes the seeds into the folder that is named.
"""

import functools
import io
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import by_the_format
import crafted
import integers
import numpy as np
import pictures
import png_files

import gpucodec
from gpucodec.container import chunks, hdr_layer
from gpucodec.container.chunks import Cursor

GOLDEN = sorted((Path(__file__).parents[1] / "golden").glob("*.jpg"))
_DEFLATED_FROM = {b"MODL": 0, b"PALT": 0, b"VALS": 0, b"TABL": 0, b"EXRH": 8}


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def saved(arrays, metadata=None, **options):
    gpucodec.save(file := io.BytesIO(), arrays, metadata, **options)
    return file.getvalue()


def exr_originals():
    import exr_files as exr

    noise = np.random.default_rng(3).integers(0, 1 << 32, (9, 12), np.uint32)
    mixed = exr.colours() | {"G": exr.RGB[..., 1].astype("f4"), "id": np.uint32(exr.RGB[..., 0])}
    tiny = exr.colours(exr.RGB[:5, :6].round())
    return {
        "passes": exr.written(exr.colours() | exr.colours(prefix="far.", dtype="f4"), "ZIPS"),
        "mixed": exr.written(mixed, "NO"),
        "tiled": exr.written(exr.colours(), "PIZ", **exr.tiles()),
        "rip_map": exr.with_levels(18),
        "mip_map": exr.with_levels(1),
        "deep": exr.deep(),
        "chroma": exr.subsampled(np.float32([1, 2, 3])),
        "lossy": exr.written(exr.colours(), "DWAA"),
        "kept_noise": exr.written({"Y": noise}),
        "kept_zip": exr.deflated_anew(
            exr.written(mixed, **exr.tiles()), lambda plain: zlib.compress(plain, 1)
        ),
        **{f"kept_{method}": exr.written(tiny, method) for method in ("NO", "RLE", "ZIPS")},
    }


@functools.cache
def by_name(with_exr=True):
    stack = pictures.frame(24, 10, 3).reshape(2, 3, 4, 10, 3)
    originals = {
        "stack": npy(stack),
        "planes_first": npy(np.moveaxis(pictures.frame(20, 24, 3, "float32"), 2, 0)),
        "fortran": npy(np.asfortranarray(stack.astype(">f4"))),
        "fortran_bytes": npy(np.asfortranarray(pictures.photo(9, 11))),
        "longs": npy(integers.labels(12, 14, "int64").astype(">i8")),
        "pfm": b"Pf\n# a note\n5 4 1.0\r\n" + np.arange(20, dtype=">f4").tobytes() + b"tail",
        "columns": pictures.packed_file(pictures.photo(20, 24), orientation="-X+Y"),
    } | (exr_originals() if with_exr else {})
    names = ["../a", "/b//c", "é:%41", "d\\\n"]
    return {
        **{path.stem: path.read_bytes() for path in GOLDEN},
        **{name: gpucodec.compress(data, profile="exact") for name, data in originals.items()},
        "thin": gpucodec.encode(pictures.photo(19, 3)),
        "odd_names": saved(dict.fromkeys(names, np.eye(3, dtype=bool)), {"a": "\x1b[2J"}),
    }


def with_values():
    """Returns version 5 files with each kind of value, and with several kinds of camera JPEG."""
    values = {
        "pose": np.eye(3),
        "depth": integers.labels(6, 7, "uint16"),
        "nothing": np.zeros((2, 0), "u1"),
        "note": b"text",
        "points": np.arange(24.0).reshape(3, 4, 2) / 7,
    }
    layer = by_the_format.value_chunks(values, ["depth", "points"]) | {b"TIME": bytes(8)}
    files = {
        "values": by_the_format.file_of(layer),
        "no_picture": by_the_format.file_of(
            by_the_format.value_chunks({"a": np.arange(3), "b": b""})
        ),
        "split": by_the_format.file_of(
            by_the_format.picture_chunks([np.arange(6).reshape(2, 3) << 31])
        ),
    }
    for name, options in {
        "grey": {"mode": "L"},
        "444": {"subsampling": "4:4:4", "restart_marker_rows": 1},
        "422": {"subsampling": "4:2:2", "progressive": True},
    }.items():
        camera = by_the_format.camera_jpeg(**options)
        layer = by_the_format.value_chunks({"rgb": camera + b"\0"} | values, ["points"], b"\0")
        files[f"camera_{name}"] = by_the_format.file_of(layer, camera)
    return files


def _stored(deflated):
    return chunks.deflate(zlib.decompress(deflated, -zlib.MAX_WBITS), level=0)


def _with_length(body, version=4):
    return b"".join(chunks.sized(body) if version == 1 else chunks.with_varint_length([body]))


def _loosened_body(tag, cursor, version):
    if tag in (b"MORE", b"REST"):
        further = chunks.further_pictures(cursor, tag, version)
        kind = 1 if tag == b"MORE" else version
        return b"".join(_with_length(_loosened_chunks(each, version), kind) for each in further)
    if tag == b"EXRF":
        sizes = bytes(cursor.take(24))
        lists = [_with_length(_stored(cursor.take(cursor.number() // 2))) for _ in range(2)]
        return b"".join([sizes, *lists, cursor.rest()])
    if tag == b"PNGF":
        return png_files.loosened_chunk(cursor)
    body = bytes(cursor.rest())
    start = _DEFLATED_FROM.get(tag)
    if tag == b"FILE":
        start = 28 + int.from_bytes(body[16:20], "little") + int.from_bytes(body[20:28], "little")
    return body if start is None else body[:start] + _stored(body[start:])


def _loosened_chunks(by_tag, version):
    bodies = {tag: _loosened_body(tag, chunk.cursor(""), version) for tag, chunk in by_tag.items()}
    return b"".join(tag + _with_length(body, version) for tag, body in bodies.items())


def loosened(data):
    """Returns the payload with nothing compressed, so that a changed byte reaches the fields."""
    file = hdr_layer.read(data)
    opening = file.version.to_bytes(2, "little") + bytes([hdr_layer.PROFILES.index(file.profile)])
    return opening + _loosened_chunks(file.chunks, file.version)


def chunk_spans(payload):
    """Returns where each chunk of a loosened payload starts and ends."""
    cursor = Cursor(payload[3:], "")
    ends = [len(payload) - len(cursor) for _ in chunks.iter_chunks(cursor, payload[0])]
    return list(zip([0, *ends], ends, strict=False))


def recoded(data, flags, program="jpegtran"):
    command = [program, "-copy", "all", *flags.split()]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


if __name__ == "__main__":
    files = by_name() | with_values()
    seeds = {name: loosened(data) + bytes(8) for name, data in files.items()}
    seeds |= {f"{name}.jpg": data for name, data in files.items() if len(data) < 6000}
    seeds |= {f"crafted_{name}.jpg": data for name, data in crafted.seeds().items()}
    # These are large enough for a second thread.
    bands = np.repeat(pictures.photo(2, 1), 260, 0).repeat(512, 1)
    seeds["two_threads.jpg"] = gpucodec.encode(bands, preview=bands[..., :3] // 64)
    seeds["two_threads"] = loosened(gpucodec.encode(bands, profile="fast")) + bytes(8)
    small = seeds["small.jpg"] = gpucodec.encode(pictures.photo(35, 37))
    for flags in [
        "-progressive",
        "-progressive -restart 2B",
        "-restart 1",
        "-optimize -restart 2B",
    ]:
        if shutil.which("jpegtran"):
            seeds[flags] = recoded(small, flags)
    for name, seed in seeds.items():
        Path(sys.argv[1], f"seed{name}").write_bytes(seed)
