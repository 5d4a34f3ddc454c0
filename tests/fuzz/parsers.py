"""Fuzzes the parsers written in Python: parsers.py TARGET CORPUS [flags].

Each input is sealed with a right checksum, so that the fuzzer gets behind it.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gpucodec"]):
    import gpucodec
    from gpucodec import api
    from gpucodec.formats import container, source_file
    from gpucodec.formats.clip import Clip, label_of
    from gpucodec.formats.radiance import picture
    from gpucodec.system import kernels

kernels.require()  # or a broken build would go unnoticed, behind the NumPy fallback
GOLDEN = Path(__file__).parents[1] / "golden"
LIMITS = {"max_pixels": 1 << 16, "threads": 1}
FILES = [container.read(path.read_bytes()) for path in sorted(GOLDEN.glob("*.jpg"))]
MODELLED = [file for file in FILES if b"MODL" in file.chunks]


def payload_of(file: container.Container, chunks: dict[bytes, bytes]) -> bytes:
    opening = file.version.to_bytes(2, "little") + bytes([container.PROFILES.index(file.profile)])
    return opening + b"".join(tag + len(b).to_bytes(8, "little") + b for tag, b in chunks.items())


def open_every_way(data: bytes) -> None:
    with contextlib.suppress(gpucodec.Error):
        api.info(data)
        label_of(container.read(data))
        api.decompress(data, **LIMITS)


def fuzz_radiance(data: bytes) -> None:
    with contextlib.suppress(gpucodec.Error):
        found = picture.read(data, LIMITS["max_pixels"])
        source_file.to_chunk(found)
        assert picture.write(found.rgbe, found.recipe()) == data


def fuzz_container(data: bytes) -> None:
    """A whole file, or else the number of a preview and then a payload."""
    if data.startswith(b"\xff\xd8") or not data:
        open_every_way(data)
    else:
        open_every_way(container.embed(FILES[data[0] % len(FILES)].preview(), [data[1:]]))


def fuzz_tables(data: bytes) -> None:
    """The number of a file, and then its model as it is before deflation."""
    file = MODELLED[sum(data[:1]) % len(MODELLED)]
    chunks = {**file.chunks, b"MODL": container.deflate(data[1:])}
    open_every_way(container.embed(file.preview(), [payload_of(file, chunks)]))


def fuzz_video(data: bytes) -> None:
    with tempfile.NamedTemporaryFile() as file, contextlib.suppress(gpucodec.Error):
        file.write(data)
        file.flush()
        with contextlib.closing(Clip(file.name)) as clip:
            assert len(clip) == len(clip.frames) + sum(map(len, clip.gaps()))
            assert all(clip.read(number) is not None for number in clip.frames)


def seeds(target: str) -> list[bytes]:
    if target == "video":
        return [path.read_bytes() for path in GOLDEN.glob("*.mkv")]
    if target == "radiance":
        return [api.decompress(file.data) for file in FILES]
    if target == "tables":
        models = [file.chunk(b"MODL").inflate_rest(1 << 13) for file in MODELLED]
        return [bytes([number]) + model for number, model in enumerate(models)]
    payloads = [bytes([n]) + payload_of(file, dict(file.chunks)) for n, file in enumerate(FILES)]
    return payloads + [file.data for file in FILES]


def main() -> None:
    target, corpus = sys.argv.pop(1), Path(sys.argv[1])
    for number, seed in enumerate(seeds(target)):
        (corpus / f"seed{number}").write_bytes(seed)
    atheris.Setup(sys.argv, globals()[f"fuzz_{target}"])
    atheris.Fuzz()


if __name__ == "__main__":
    main()
