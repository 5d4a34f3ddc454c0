"""The part of nvCOMP that bench/gpu.py uses, with zlib in place of its algorithms."""

import zlib

import numpy as np

from . import cupy_standin as cupy

DATA_TYPES = {"ANS": {"|u1", "<f2"}, "Bitcomp": {"|u1", "<u2"}}


class Array:
    def __init__(self, array):
        self._array = array
        self.buffer_size = array.size * array.itemsize
        self.__cuda_array_interface__ = cupy.interface_of(array)


def as_array(source, cuda_stream):
    assert cuda_stream == cupy.cuda.get_current_stream().ptr
    return Array(source)


def _passed_through(function, array):
    return Array(cupy.asarray(np.frombuffer(function(array._array.get()), np.uint8)))


class Codec:
    def __init__(self, algorithm, data_type, cuda_stream):
        assert data_type in DATA_TYPES[algorithm]

    def encode(self, array):
        return _passed_through(zlib.compress, array)

    def decode(self, src):
        return _passed_through(zlib.decompress, src)
