"""The sections "Tiles", "Neighbours", "Groups" and "Copies"."""

import struct
import zlib
from types import SimpleNamespace

import numpy as np

from . import planes, rgbe
from .tables import FIRST, RAW, lowest_folded, read_model

STAND_IN = SimpleNamespace(value=(0,) * 4, odd=[0] * 3, error=[0] * 4, height=0, green=0)


def group(flags, planes, guided=False):
    copies, rice, wraps = flags % 2, bool(flags & 4), bool(flags & 8)
    return SimpleNamespace(copies=copies, planes=planes, guided=guided, wraps=wraps, rice=rice)


def decode(chunks, width, height, groups, s):
    """Returns an array of RGBE bytes or of keys for each group."""
    data, found = chunks[b"TILE"], []
    w, h = struct.unpack_from("<HH", data)
    corners = [(x, y) for y in range(0, height, h) for x in range(0, width, w)]
    count = len(corners) * len(groups)
    sizes, at = iter(struct.unpack_from(f"<{count}I", data, 4)), 4 + 4 * count
    models = iter(zlib.decompress(chunks[b"MODL"], -15)) if b"MODL" in chunks else None
    for group in groups:
        model = models and read_model(models, group)
        found.append(np.zeros((height, width, group.planes or 4), "<i2" if group.planes else "u1"))
        for x, y in corners:
            area, length = found[-1][y : y + h, x : x + w], next(sizes)
            tile, at = data[at : at + length], at + length
            if length in (area[0, 0].nbytes, area.nbytes):
                area[:] = np.resize(np.frombuffer(tile, area.dtype), area.shape)
            else:
                guide = s[y:, x : x + w].tolist() if group.guided else None
                decode_tile(Reader(tile, group, model), area, group, guide)
    return found


class Reader:
    def __init__(self, tile, group, model):
        self.model, self.flags = model, int.from_bytes(tile[: 8 * group.copies], "little")
        count, tile = 1 if self.flags & 1 else 32, tile[8 * group.copies :]
        self.states = list(struct.unpack_from(f"<{count}I", tile))
        self.words = (word for (word,) in struct.iter_unpack("<H", tile[4 * count :]))

    def bits(self, y, n):
        lane = y % len(self.states)
        state, low = divmod(self.states[lane], 2**n)
        self.states[lane] = state * 65536 + next(self.words) if state < 65536 else state
        return low

    def rice(self, y, k):
        q = 0
        while q < 14 - k and not self.states[y % 32] >> q & 1:
            q += 1
        return q, self.bits(y, q + 1 + k) >> q

    def rest(self, y, k, q, code):
        return ((2 * self.bits(y, 15 - k) + code % 2 if q == 14 - k else q) << k) + code // 2

    def symbol(self, y, context):
        lane = y % len(self.states)
        high, slot = divmod(self.states[lane], 4096)
        token, start, frequency = self.model.slots[context][slot]
        self.states[lane] = frequency * high + slot - start
        return FIRST[token] + self.bits(y, RAW[token])


def neighbours(known, x, y):
    west = known.get((x - 1, y)) or known.get((x, y - 1), STAND_IN)
    north = known.get((x, y - 1), west)
    corners = known.get((x - 1, y - 1), north), known.get((x + 1, y - 1), north)
    return [west, north, *corners, known.get((x - 2, y), west), known.get((x, y - 2), north)]


def copied(reader, step, near, y):
    """Returns the neighbour that the pixel repeats, or None."""
    w, n, nw, ne, ww, nn = (k.value for k in near)
    if step >= 32 and reader.flags >> min(step // 32, 63) & 1:
        symbol = 0
    elif step and (w in (n, nw) or n in (nw, ne)):
        corner = min(8 * (w == n) + 16 * (w == nw) + 24 * (n == nw), 32)
        symbol = reader.symbol(y, 112 + corner + 4 * (n == ne) + 2 * (w == ww) + (n == nn))
    else:
        return None
    return [near[w == nw], near[w != nw], near[3], near[2], None][symbol]


def decode_tile(reader, area, group, s):
    h, w, channels = area.shape
    steps, known = {}, {}
    for y, x in sorted(np.ndindex(h, w), key=lambda p: p[0] % 32):
        steps.setdefault(y // 32 * max(w, 64) + x + 2 * (y % 32), []).append((x, y))
    for step, places in sorted(steps.items()):
        coders = {}
        for x, y in places:
            near = neighbours(known, x, y)
            me = known[x, y] = SimpleNamespace(green=s[y][x][1] if s else 0)
            if group.copies and (source := copied(reader, step, near, y)):
                vars(me).update(vars(source) | {"error": [0] * 4, "green": me.green})
            elif group.rice:
                coders[y] = planes.rice_pixel(reader.model, me, near, group)
            elif group.planes:
                coders[y] = planes.pixel(reader.model, me, near, group)
            else:
                coders[y] = rgbe.pixel(reader.model, me, near, x, y, w, s)
        questions = {y: next(coder) for y, coder in coders.items()}
        for _ in range(channels):
            read = reader.rice if group.rice else reader.symbol
            symbols = {y: read(y, questions[y][0]) for y in coders}
            for y, folded in symbols.items():
                if group.rice:
                    folded = reader.rest(y, questions[y][0], *folded)
                elif group.planes:
                    lowest, n = lowest_folded(folded)
                    folded = lowest + reader.bits(y, n)
                _, base, up = questions[y]
                r = -(folded + 1) // 2 if folded % 2 else folded // 2
                questions[y] = coders[y].send(base - r if up else base + r)
    for (x, y), me in known.items():
        area[y, x] = me.value
    assert next(reader.words, None) is None and set(reader.states) == {65536}
