"""Fuzzes the parsers written in Python: parsers.py radiance|container|tables CORPUS [flags].

Each input is sealed with a right checksum, so that the fuzzer gets behind it.
"""

import contextlib
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gpucodec"]):
    import gpucodec
    from gpucodec import api, codec
    from gpucodec.api.video import label_of
    from gpucodec.formats import container, source_file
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
        label_of(codec.open_stored(data))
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


def seeds(target: str) -> list[bytes]:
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
    targets = {"radiance": fuzz_radiance, "container": fuzz_container, "tables": fuzz_tables}
    atheris.Setup(sys.argv, targets[target])
    atheris.Fuzz()


if __name__ == "__main__":
    main()
