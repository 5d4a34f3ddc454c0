"""Integer test pictures, each shaped to reach one way of coding."""

import numpy as np
import pictures

TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "bool", "int64")


def smooth(height, width, dtype, channels=None, seed=0):
    """A photo over the type's whole range, with both of its extremes."""
    rgb = np.log2(pictures.scene(height, width, seed).astype(float))
    values = np.stack([rgb[..., n % 3] + n / 9 for n in range(channels or 1)], -1)
    shares = (values - values.min()) / (np.ptp(values) or 1)
    if dtype == "bool":
        picture = shares > 0.5
    else:
        limits = np.iinfo("int32" if dtype == "int64" else dtype)
        picture = (shares * (limits.max - limits.min) + limits.min).round().astype(dtype)
    return picture if channels else picture[..., 0]


def mosaic(height, width, dtype="uint16"):
    rgb = smooth(height, width, dtype, 3) // np.array([4, 1, 2], dtype) // 2
    rgb[..., 1] += np.iinfo(dtype).max // 2
    y, x = np.mgrid[:height, :width]
    return rgb[y, x, y % 2 + x % 2]


def labels(height, width, dtype="int32"):
    """Regions with hashed numbers, on a background of 0."""
    limits = np.iinfo("int32" if dtype == "int64" else dtype)
    numbers = np.random.default_rng(1).integers(limits.min, limits.max, 12).astype(dtype)
    numbers[::3] = 0
    return numbers[(np.log2(pictures.scene(height, width)[..., 1]) * 1.3).astype(int) % 12]


def few_colours(height, width, channels=3):
    return np.ascontiguousarray(pictures.false_colours(height, width)[..., :channels])


def depth(height, width, seed=0):
    """A sensor's: only some values occur, and holes are 0."""
    disparity = smooth(height, width, "uint8", seed=seed).astype(int) + 60
    millimetres = (400000 // disparity).astype(np.uint16)
    millimetres[height // 4 : height // 2, : width // 3] = 0
    return millimetres


def step(height=40, width=56, seed=0):
    """All that one step of a pipeline makes."""
    return {
        "rgb": smooth(height, width, "uint8", 3, seed),
        "depth": depth(height // 2, width // 2 + 1, seed),
        "ids": labels(height, width, "int64"),
        "valid": smooth(height - 1, width - 1, "bool", seed=seed),
        "rgba": few_colours(height, width, 4),
        "flow": pictures.frame(height, width, 2, "float32", seed),
    }


def same_arrays(first, second):
    return list(first) == list(second) and all(
        pictures.same_bits(first[n], second[n]) for n in first
    )
