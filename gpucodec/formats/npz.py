"""Writes named arrays and their metadata as NumPy's .npz file, which is a ZIP archive."""

import io
import re
import zipfile
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from . import array_files

SUFFIX = ".npz"
_METADATA_MEMBER = "metadata.json"
# What could take a member outside the folder that it is unpacked in, or pass for an escape.
_UNSAFE = re.compile(r"\.(?=\.)|\.(?=/)|^/|/(?=/)|[\\\x01-\x1f]|(?<=^.):|%(?=[0-9A-F]{2})")


def member_name(name: str) -> str:
    """Returns the array's name, with what is unsafe in a path written as %2E and the like."""
    return _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)


def write(arrays: Iterable[tuple[str, NDArray[Any]]], metadata: bytes | None) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:

        def add(name: str, data: bytes) -> None:
            member = zipfile.ZipInfo(name)  # whose date is fixed, so that the bytes are too
            member.create_system = 3
            member.external_attr = 0o100644 << 16
            archive.writestr(member, data)

        for name, array in arrays:
            add(f"{member_name(name)}.npy", array_files.write(array, ".npy"))
        if metadata is not None:
            add(_METADATA_MEMBER, metadata)
    return file.getvalue()
