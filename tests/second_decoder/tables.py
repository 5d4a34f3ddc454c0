"""The sections "Model" and "Frequencies"."""

import itertools
import struct
from types import SimpleNamespace

RAW = [0] * 16 + [2] * 4 + [3] * 4 + [4] * 12
FIRST = [sum(2**raw for raw in RAW[:token]) for token in range(36)]


def lowest_folded(symbol):
    """Returns the symbol's lowest folded residual, and its number of further bits."""
    if symbol < 64:
        return symbol, 0
    n = symbol // 32 - 1 if symbol < 128 else symbol // 16 - 4
    return (32 + symbol % 32 if symbol < 128 else 16 + symbol % 16) << n, n


def default_weights(group):
    if group.rice:
        lists = [[20, 20, -4, 12, *more] for more in ([], [48], [32, 24], [0, 0])[: group.planes]]
        return [[0] * len(own) for own in lists] if group.wraps else lists
    if group.planes:
        lists = [[0] * count for count in (7, 13, 19, 19)[: group.planes]]
        for own in lists[1:3]:
            own[10] = 0 if group.wraps else 48
        return lists
    near, lists = 6 if group.guided else 4, []
    for channel, count in enumerate((13, 17, 14, 21) if group.guided else (3, 6, 10, 15)):
        default = ([-8, -24, 8] if channel else [36, -16, 12]) + [0] * (near - 4)
        for earlier in ([], [], [[64, 8, 24, -8]], [[40, 5, 15, -5], [24, 3, 9, -3]])[channel]:
            default += earlier + [0] * (near - 3)
        lists.append((default + [0] * count)[:count])
    return lists


def read_model(data, group):
    """`data` yields the inflated bytes."""
    weights = [
        [
            [(d + next(data) + 128) % 256 - 128 for _ in range(1 if group.rice else 16)]
            for d in default
        ]
        for default in default_weights(group)
    ]
    tokens = dict.fromkeys(range(28 * group.planes if group.planes > 1 else 112), 36)
    tokens = {} if group.rice else tokens
    tokens |= dict.fromkeys(range(112, 152) if group.copies else (), 5)
    model = SimpleNamespace(weights=weights, slots={})
    for context, count in tokens.items():
        levels = [v % 256 for v in itertools.accumulate(itertools.islice(data, count))]
        own = [v * v for v in levels] if any(levels) else default_tokens(context, group)
        model.slots[context] = slots(own)
    if group.guided:
        model.first = next(data)
        rows = list(struct.iter_unpack("<16h", bytes(itertools.islice(data, 192))))
        model.slope, model.offset = rows[:3], rows[3:]
    return model


def default_tokens(context, group):
    if context >= 112:
        return [16, 2, 2, 1, 8]
    if group.planes:
        j = context % 28
        a, bounds = (4 + 2 * (j % 2) << j // 2) - 2, [lowest_folded(s)[0] for s in [*FIRST, 256]]
    else:
        j, bounds = (context - 40) % 24, [*FIRST, 256]
        a = (14, 12, 10, 8, 6, 4, 3, 2)[context % 8] if context < 40 else (4 + j % 3 << j // 3) - 2
    spans = [(f, end - f) for f, end in itertools.pairwise(bounds)]
    return [((a * a << 12) // (a * a + (9 * (f + n // 2)) ** 2)) ** 2 * n for f, n in spans]


def slots(weights):
    """Returns (token, start, frequency) for each slot."""
    table, total, cell = [], 0, 0
    for place, token in enumerate(sorted(range(len(weights)), key=weights.__getitem__)):
        total += max(1, 4096 * weights[token] // sum(weights))
        cell = max(cell + 1, min(total, (total + 8) // 16 + 120))
        frequency = (max(cell, 16 * (cell - 120)) if place < len(weights) - 1 else 4096) - len(
            table
        )
        table += [(token, len(table), frequency)] * frequency
    return table
