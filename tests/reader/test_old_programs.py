"""A program that was built against the header of release 0.4.0 runs unchanged on this library."""

import ctypes as c
import subprocess
from pathlib import Path

import integers
import numpy as np
import pictures
import samples
from by_the_format import file_of, value_chunks
from c_library import File
from gpucodec_kernels import _core

import gpucodec

PROGRAM = Path(__file__).with_name("release_0_4") / "program.c"


def line_about(name, array):
    height, width, channels = np.atleast_3d(array).shape
    return f"{name} {height} {width} {channels} {sum(array[1:, 1:].tobytes())}"


def test_it_reads_old_and_new_files(need, tmp_path, capfd):
    # The extension module exports the library but needs Python, so the program is loaded too.
    built = tmp_path / "program.so"
    flags = (
        "-std=c99",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        f"-Wl,-rpath,{Path(_core.__file__).parent}",
    )
    subprocess.run([need(program="cc"), *flags, PROGRAM, _core.__file__, "-o", built], check=True)
    rgbe, step = pictures.photo(20, 30), integers.step()
    with_pose = {"depth": step["depth"], "pose": np.eye(4, dtype="f4")}
    for data, suffix, metadata, arrays in (
        (gpucodec.compress(pictures.packed_file(rgbe)), ".hdr", "-", {"image": rgbe}),
        (samples.saved(step, {"n": 1}), ".npz", '{"n":1}', step),
        (file_of(value_chunks(with_pose, ["depth"])), ".npz", "-", with_pose),
    ):
        assert c.CDLL(str(built)).print_file(data, c.c_size_t(len(data))) == 0
        first = f"{suffix} {sum(File(data).restore()[0])} {metadata}"
        assert capfd.readouterr().out.splitlines() == [
            first,
            *map(line_about, arrays, arrays.values()),
        ]
