"""Generates large and damaged inputs for the tests of the C library and the JavaScript module."""

import integers
import numpy as np
import pictures
import samples


def pictures_of_many_tiles():
    """Their odd sides leave words of the checksum astride tiles and rows."""
    size = 515, 771
    red, green, _ = np.moveaxis(pictures.frame(*size, 3, "float32"), 2, 0)
    few = np.round(np.nan_to_num(red).clip(0, 99) * 9) / np.float32(255)
    yield pictures.photo(*size), {"profile": "compact"}
    yield pictures.false_colours(*size), {"profile": "fast"}
    yield pictures.frame(*size, 3), {"profile": "float", "effort": 1}
    for image in (
        pictures.frame(*size, 1),
        np.dstack([red.astype("f2"), few, few, np.ones_like(red), green]),
        np.dstack([red, green]).astype("f2").astype("f4"),
        np.full((*size, 3), 7, "u1"),
        integers.smooth(*size, "uint8", 3),
        integers.few_colours(*size),
        integers.mosaic(*size),
        integers.mosaic(*size, "uint8"),
        integers.labels(*size, "int64"),
    ):
        yield image, {"profile": "exact"}


def damaged_payloads(payload, random, count):
    spans = samples.chunk_spans(payload)
    for _ in range(count):
        start, end = spans[random.integers(len(spans))]
        # A chunk's fields are mostly at its start.
        at = random.integers(start, end if random.random() < 0.5 else min(end, start + 48))
        changed = bytearray(payload)
        changed[at] = (
            random.choice([changed[at] ^ 1 << random.integers(8), 0, 255, changed[at] + 1]) % 256
        )
        yield at, bytes(changed)
