"""Calls every public function from many threads and across forks, in a process of its own."""

import io
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import exr_files
import integers
import numpy as np
import pictures

import gpucodec

RGB = pictures.scene(20, 30)
RGBE = gpucodec.to_rgbe(RGB)
ARRAYS = {f"depth{number}": integers.depth(8, 8) + number for number in range(12)}
np.save(NPY := io.BytesIO(), RGB)
ORIGINALS = [exr_files.written(exr_files.colours(RGB), method) for method in ("ZIP", "B44")]
ORIGINALS += [NPY.getvalue(), pictures.packed_file(RGBE)]
FILES = [*map(gpucodec.compress, ORIGINALS), gpucodec.encode(ARRAYS, metadata={"a": 1})]
SETTINGS = [{"profile": name} for name in ("compact", "fast", "paper", "exact")]
SETTINGS += [{"profile": "paper", "ht": True}, {"profile": "fast", "gain_map": True}]


def written(write, *arguments, then=Path.read_bytes):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "file"), *arguments)
        return then(path)


def record(path):
    with gpucodec.VideoWriter(path, threads=2) as video:
        video.write(ARRAYS, {"step": 0})
        video.extend([ARRAYS] * 2)


READER = gpucodec.VideoReader(io.BytesIO(written(record)), threads=2)
CALLS = {
    "encode": lambda: [gpucodec.encode(RGB, **settings) for settings in SETTINGS],
    "decode": lambda: [*map(gpucodec.decode, FILES), gpucodec.decode(FILES[4], backend="numpy")],
    "decode_batch": lambda: gpucodec.decode_batch([FILES[4], READER.raw(2)] * 3, "depth3"),
    "decode_sdr": lambda: gpucodec.decode_sdr(FILES[0]),
    "compress": lambda: list(map(gpucodec.compress, ORIGINALS)),
    "decompress": lambda: list(map(gpucodec.decompress, FILES)),
    "info": lambda: [repr(gpucodec.info(data)) for data in FILES],
    "imread": lambda: list(map(gpucodec.imread, ORIGINALS + FILES)),
    "load": lambda: [list(gpucodec.load(data).items()) for data in ORIGINALS + FILES],
    "imwrite": lambda: written(gpucodec.imwrite, RGB),
    "save": lambda: written(gpucodec.save, ARRAYS),
    "to_rgbe": lambda: gpucodec.to_rgbe(RGB),
    "from_rgbe": lambda: gpucodec.from_rgbe(RGBE),
    "write_hdr": lambda: written(gpucodec.write_hdr, RGB),
    "read_hdr": lambda: written(gpucodec.write_hdr, RGB, then=gpucodec.read_hdr).rgbe,
    "HdrImage": lambda: gpucodec.HdrImage(RGBE, "EXPOSURE=2").exposure,
    "Encoder": lambda: list(gpucodec.Encoder(threads=2).map([RGBE] * 3)),
    "Decoder": lambda: list(gpucodec.Decoder(threads=2).map(FILES)),
    "VideoWriter": lambda: written(record),
    "VideoReader": lambda: [READER[:], *READER, *READER.load([1, 0]).values(), READER.width],
}


def plain(result):
    if isinstance(result, list | tuple):
        return list(map(plain, result))
    return pickle.dumps(result.tolist()) if isinstance(result, np.ndarray) else result


def process_state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGURG)]
    return (
        *(list(warnings.filters), warnings.showwarning, sys.stdout, sys.stderr, handlers),
        *(np.geterr(), dict(os.environ), os.getcwd(), threading.active_count()),
        len(os.listdir("/dev/fd")),
    )


def stress():
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    wanted = {name: plain(call()) for name, call in CALLS.items()}
    before, standard_output = process_state(), sys.stdout
    sys.setswitchinterval(1e-4)

    def check(name):
        assert plain(CALLS[name]()) == wanted[name], name

    def check_in_child(names):
        signal.alarm(60)
        try:
            list(map(check, names))
            os._exit(sys.stdout is not standard_output)
        finally:
            os._exit(1)

    with ThreadPoolExecutor(8) as pool:
        pending = [pool.submit(check, name) for name in CALLS for _ in range(8)]
        children = []
        for name, future in zip(CALLS, pending[::8], strict=True):
            future.result()  # other threads are still in the same call
            time.sleep(0.001)
            children.append(os.fork() or check_in_child([name, "load"]))
        for future in pending:
            future.result()
    assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(CALLS)
    assert process_state() == before
