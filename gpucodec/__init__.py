"""HDR pictures, and frames of floats or integers, stored losslessly inside ordinary JPEG files.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from .errors import (
    BackendUnavailableError,
    DamagedError,
    Error,
    LimitError,
    NewerVersionError,
    NoHdrLayerError,
    NotRadianceError,
)

__version__ = "0.5.0"

__all__ = [
    "ArrayInfo",
    "BackendUnavailableError",
    "DamagedError",
    "Decoder",
    "Encoder",
    "Error",
    "HdrImage",
    "Info",
    "LimitError",
    "NewerVersionError",
    "NoHdrLayerError",
    "NotRadianceError",
    "VideoReader",
    "VideoWriter",
    "compress",
    "decode",
    "decode_batch",
    "decode_sdr",
    "decompress",
    "encode",
    "from_rgbe",
    "imread",
    "imwrite",
    "info",
    "load",
    "read_hdr",
    "save",
    "to_rgbe",
    "write_hdr",
]

if TYPE_CHECKING:
    from .api import (
        ArrayInfo,
        Decoder,
        Encoder,
        HdrImage,
        Info,
        VideoReader,
        VideoWriter,
        compress,
        decode,
        decode_batch,
        decode_sdr,
        decompress,
        encode,
        from_rgbe,
        imread,
        imwrite,
        info,
        load,
        read_hdr,
        save,
        to_rgbe,
        write_hdr,
    )
else:
    # Loaded on first use, so that `gpucodec --help` does not wait for NumPy.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'gpucodec' has no attribute {name!r}")
        home = importlib.import_module(".api", __name__)
        globals()[name] = getattr(home, name)
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__"]
