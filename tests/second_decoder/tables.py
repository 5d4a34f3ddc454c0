"""The sections "Model" and "Frequencies"."""

import itertools
import struct
import zlib
from types import SimpleNamespace

RAW = [0] * 16 + [2] * 4 + [3] * 4 + [4] * 12
FIRST = [sum(2**raw for raw in RAW[:token]) for token in range(36)]


def read_model(chunk, guided):
    data = iter(zlib.decompress(chunk, -15))
    near = 6 if guided else 4
    weights = []
    for channel, count in enumerate((13, 17, 14, 21) if guided else (3, 6, 10, 15)):
        default = ([-8, -24, 8] if channel else [36, -16, 12]) + [0] * (near - 4)
        for earlier in ([], [], [[64, 8, 24, -8]], [[40, 5, 15, -5], [24, 3, 9, -3]])[channel]:
            default += earlier + [0] * (near - 3)
        default += [0] * count
        weights.append(
            [[(d + next(data) + 128) % 256 - 128 for _ in range(16)] for d in default[:count]]
        )
    levels = [
        [v % 256 for v in itertools.accumulate(itertools.islice(data, 36))] for _ in range(112)
    ]
    model = SimpleNamespace(weights=weights, slots=[slots(*pair) for pair in enumerate(levels)])
    if guided:
        model.first = next(data)
        rows = list(struct.iter_unpack("<16h", bytes(data)))
        model.slope, model.offset = rows[:3], rows[3:]
    return model


def slots(context, levels):
    """For each slot: (token, start, frequency)."""
    weights = [level**2 for level in levels]
    if not any(levels):
        j = (context - 40) % 24
        a = (14, 12, 10, 8, 6, 4, 3, 2)[context % 8] if context < 40 else (4 + j % 3 << j // 3) - 2
        d = [9 * (first + (2**raw >> 1)) for first, raw in zip(FIRST, RAW, strict=True)]
        weights = [((a * a << 12) // (a * a + d[t] ** 2)) ** 2 << RAW[t] for t in range(36)]
    table, total, cell = [], 0, 0
    for place, token in enumerate(sorted(range(36), key=weights.__getitem__)):
        total += max(1, 4096 * weights[token] // sum(weights))
        cell = max(cell + 1, min(total, (total + 8) // 16 + 120))
        frequency = (max(cell, 16 * (cell - 120)) if place < 35 else 4096) - len(table)
        table += [(token, len(table), frequency)] * frequency
    return table
