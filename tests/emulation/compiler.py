"""Compiles CUDA text for the CPU, and checks each launch as the driver never does."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
import threading
from pathlib import Path

import numpy as np

SHIM = Path(__file__).with_name("shim.h")
CACHE = Path(__file__).parents[2] / "build" / "emulation"
FLAGS = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-Werror", "-fno-strict-aliasing"]
FLAGS += ["-fcf-protection=none"] if platform.machine() == "x86_64" else []
if os.environ.get("GPUCODEC_SANITIZE"):
    # Fibers have stacks of their own, which the sanitizer cannot follow.
    FLAGS += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "--param=asan-stack=0"]

KERNEL = re.compile(r'extern "C" __global__ void __launch_bounds__\((\d+)\)\s+(\w+)\(([^)]*)\)')
SCALARS = {"i32": np.int32, "i64": np.int64}
WIDTHS = {"u8": 1, "ToneTables": 1, "u16": 2, "i16": 2, "u64": 8, "i64": 8, "Unpacking": 8}
WIDTHS |= dict.fromkeys(
    ["u32", "Rect", "Model", "Lines", "Scene", "ColourTable", "Layout", "Carried"], 4
)

_running = threading.Lock()  # a library has one set of fibers


class LaunchError(AssertionError):
    pass


class Library:
    def __init__(self, text):
        self.kernels = {
            name: (int(bound), [part.split()[-2] for part in parameters.split(",")])
            for bound, name, parameters in KERNEL.findall(text)
        }
        exports = "".join(f"SHIM_EXPORT({name})\n" for name in self.kernels)
        self._library = ctypes.CDLL(str(_compile(SHIM.read_text() + text + exports)))

    def launch(self, name, grid, block, arguments, descending):
        """Arrays among the arguments are the NumPy arrays behind device arrays."""
        bound, types = self.kernels[name]
        grid = (*grid, 1)[:2]
        if len(block) != 1 or block[0] != bound or bound % 32 or bound > 1024:
            raise LaunchError(f"{name}: block {block}, but the kernel is written for {bound}")
        if not (0 < grid[0] < 2**31 and 0 < grid[1] < 2**16):
            raise LaunchError(f"{name}: grid {grid} is past CUDA's limits")
        if len(arguments) != len(types):
            raise LaunchError(f"{name}: {len(arguments)} arguments for {len(types)} parameters")
        cells = [_cell(name, *pair) for pair in zip(types, arguments, strict=True)]
        values = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        function = self._library[f"launch_{name}"]
        function.restype = ctypes.c_bool
        with _running:
            if not function(values, (ctypes.c_uint * 3)(*grid, *block), ctypes.c_bool(descending)):
                raise LaunchError(f"{name}: deadlock; not every thread reached the same barrier")


def _cell(kernel, kind, value):
    if not kind.endswith("*"):
        if type(value) is not SCALARS[kind]:
            raise LaunchError(f"{kernel}: a {type(value).__name__} was passed as {kind}")
        return np.array(value)
    width = WIDTHS[kind[:-1]]
    if not isinstance(value, np.ndarray) or value.itemsize not in (1, width):
        raise LaunchError(f"{kernel}: {getattr(value, 'dtype', value)} was passed as {kind}")
    if not value.flags.c_contiguous or (value.size and value.ctypes.data % width):
        raise LaunchError(f"{kernel}: a strided or misaligned array was passed as {kind}")
    return np.array(value.ctypes.data, np.uintp)


def _compile(text):
    path = CACHE / f"{hashlib.sha256((text + str(FLAGS)).encode()).hexdigest()[:20]}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = [
            "g++",
            *FLAGS,
            "-shared",
            "-fPIC",
            "-fvisibility-inlines-hidden",
            "-fno-gnu-unique",
        ]
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        done = subprocess.run(
            [*command, "-x", "c++", "-", "-o", unfinished],
            input=text,
            text=True,
            capture_output=True,
            env=environment,
        )
        assert done.returncode == 0, done.stderr
        unfinished.replace(path)
    return path
