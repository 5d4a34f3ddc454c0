"""The section "The wavefront coder". Each pixel is a coroutine that asks for its four values."""

import struct
from types import SimpleNamespace

import numpy as np

from .tables import FIRST, RAW, read_model

Q = (160, 72, 52, 42, 36, 32, 30, 29, 29, 30, 32, 35, 40, 48, 62, 90)
STAND_IN = SimpleNamespace(odd=[0] * 3, error=[0] * 4, height=0, green=0)


def clamp(v, a, b):
    return min(max(v, a), b)


def wrap(v):
    return (v + 32768) % 65536 - 32768


def mul(a, b):
    return a * b + 16384 >> 15


def size(*three):
    return min(sum(map(abs, three)), 32767)


def log(v):
    n = v.bit_length() - 1
    return 256 * n + (v << 8 >> n) - 256


def rank(v, *limits):
    return sum(limit < v for limit in limits)


def step(a, b):
    return 16 * clamp(a - b, -1023, 1023)


def edges(w, n, nw, ne):
    across = rank((abs(n - nw) >> 1) + (abs(n - ne) >> 2), 64, 272, 1024)
    return 4 * across + rank(abs(w - nw) >> 1, 16, 144, 832)


def predict(f, weights, kind):
    return wrap(sum(mul(v, 256 * w[kind]) for v, w in zip(f, weights, strict=True)))


def expect(e):
    return min(3 * e[0] + 2 * e[1] + 2 * e[3] + e[2], 8191)


def decode(chunks, width, height, s):
    data = chunks[b"TILE"]
    w, h = struct.unpack_from("<HH", data)
    corners = [(x, y) for y in range(0, height, h) for x in range(0, width, w)]
    sizes, at = struct.unpack_from(f"<{len(corners)}I", data, 4), 4 + 4 * len(corners)
    model = read_model(chunks[b"MODL"], s is not None) if b"MODL" in chunks else None
    rgbe = np.zeros((height, width, 4), "u1")
    for (x, y), length in zip(corners, sizes, strict=True):
        area, tile, at = rgbe[y : y + h, x : x + w], data[at : at + length], at + length
        if length in (4, area.size):
            area[:] = np.resize(np.frombuffer(tile, "u1"), area.shape)
        else:
            decode_tile(tile, area, model, None if s is None else s[y:, x : x + w].tolist())
    return rgbe


def decode_tile(tile, area, model, s):
    h, w, _ = area.shape
    states = list(struct.unpack_from("<32I", tile))
    words = (word for (word,) in struct.iter_unpack("<H", tile[128:]))
    steps, known = {}, {}
    for y, x in sorted(np.ndindex(h, w), key=lambda p: p[0] % 32):
        steps.setdefault(y // 32 * max(w, 64) + x + 2 * (y % 32), []).append((x, y))
    for _, places in sorted(steps.items()):
        coders = [pixel(model, known, x, y, w, s) for x, y in places]
        questions = [next(coder) for coder in coders]
        for byte in (3, 1, 0, 2):
            for n, (x, y) in enumerate(places):
                context, base, up = questions[n]
                state = states[y % 32]
                token, start, frequency = model.slots[context][state % 4096]
                state, low = divmod(
                    frequency * (state >> 12) + state % 4096 - start, 2 ** RAW[token]
                )
                states[y % 32] = state * 65536 + next(words) if state < 65536 else state
                symbol = FIRST[token] + low
                r = -(symbol + 1) // 2 if symbol % 2 else symbol // 2
                area[y, x, byte] = value = (base - r if up else base + r) % 256
                questions[n] = coders[n].send(value)
    assert next(words, None) is None and set(states) == {65536}


def pixel(model, known, x, y, w, s):
    west = known.get((x - 1, y)) or known.get((x, y - 1), STAND_IN)
    north = known.get((x, y - 1), west)
    near = [west, north, known.get((x - 1, y - 1), north), known.get((x + 1, y - 1), north)]
    me = SimpleNamespace(odd=[], error=[None], sdr=None, slopes=[])
    if s:
        near += [known.get((x - 2, y), west), known.get((x, y - 2), north)]
        me.green, me.sdr = s[y][x][1], [s[y][x][c] for c in (1, 0, 2)]
        ahead = [s[y][min(x + 1, w - 1)][1], s[min(y + 1, len(s) - 1)][x][1]]
        me.slopes = [green - me.green for green in [k.green for k in near] + ahead]

    f = [step(k.height, west.height) for k in near[1:]]
    f += [2 * clamp(d, -64, 64) * Q[me.green >> 4] for d in me.slopes]
    climb = clamp(predict(f, model.weights[0], edges(0, *f[:3])), -8191, 8191)
    expected = expect([k.error[0] >> 3 for k in near])
    doubt = expected + (size(*f[:3]) >> 6)
    whole, part = divmod(8 * (west.height % 128) + 4 + climb, 1024)
    safety = clamp(mul(log(min(part, 1023 - part) + 4) - log(doubt + 4), 192) + 3, 0, 7)
    context = 8 * (rank(doubt, 48, 160, 400) + (doubt > 2)) + safety
    e = yield context, (west.height >> 7) + whole, part > 511

    yield from mantissas(model, me, near, e)
    t = max(max(me.odd) // 2 - 128, 0)
    me.height = 128 * e + t + mul(t * (128 - t), 88)
    me.error[0] = min(abs((step(me.height, west.height) >> 1) - climb), 8191) + expected >> 1
    known[x, y] = me
    yield


def mantissas(model, me, near, e):
    heights = [k.height for k in near]
    shift = [clamp((height >> 7) - e, -5, 7) + 5 for height in heights]
    value = [
        [min(k.odd[c], 32767 >> n) << n for k, n in zip(near, shift, strict=True)] for c in range(3)
    ]
    level = [(v[0] >> 1) + (v[1] >> 1) for v in value]
    spread = [[v - level[c] for v in value[c][1:]] for c in range(3)]
    coarse = [min(v >> 4, 2039) + 8 for v in level]
    rise = clamp((heights[0] >> 1) + (heights[1] >> 1) - 128 * e, -64, 191)
    margin = min(size(*(heights[k] - heights[1] for k in (0, 2, 3))) >> 3, 60)
    own, surprise = [], 0
    for c in range(3):
        f, gradient = list(spread[c]), 0
        for p in range(c):
            ratio = 2 * min((coarse[c] << 13) // coarse[p], 16383)
            f += [mul(clamp(2 * v, -32768, 32767), ratio) for v in [own[p], *spread[p]]] + [own[p]]
        pulls = [(margin, 127 - margin)] * (c == 0) + [(10, 118)] * (c == 0 or not me.sdr)
        f += [mul(level[c], 128 * (clamp(rise, m, n) - rise)) for m, n in pulls]
        if me.sdr:
            i, guide = e - model.first, [0] * (1 if c else 9)
            if 0 <= i < 16:
                estimate = wrap(model.slope[c][i] * me.sdr[c] + model.offset[c][i])
                taps = [2 * model.slope[c][i] * clamp(d, -31, 31) for d in me.slopes]
                guide = [2 * clamp(estimate, 0, 8191) - level[c], *taps][: len(guide)]
            f += guide
            gradient = 0 if c else size(guide[1], guide[7], guide[8])
        activity, kind = size(*f[:3]), edges(-f[0], *f[:3])
        if c:
            misfit, a = (
                size(*((f[j] >> 1) - (f[len(near) + j] >> 1) for j in range(3))),
                activity >> 4,
            )
            kind = 4 * rank(activity, 288, 1120, 5824) + rank(misfit, a, 3 * a, 6 * a)
        guess = clamp(
            wrap((level[c] >> 1) + predict([*f, 64], model.weights[c + 1], kind)), 16, 8176
        )
        expected = expect([near[k].error[c + 1] >> 8 - clamp(shift[k], 3, 7) for k in range(4)])
        doubt = expected + 16 + (activity >> 5) + (gradient >> 4)
        context = 40 + 24 * c + clamp(3 * (log(doubt) - 1024 + surprise) >> 8, 0, 23)
        m = yield context, guess >> 5, guess % 32 > 16
        miss = 4 * min(abs(32 * m + 16 - guess), 2047)
        own.append(64 * m + 32 - level[c])
        me.odd.append(2 * m + 1)
        me.error.append(miss + expected >> 1)
        surprise += log(doubt + mul(miss - doubt, 6144)) - log(doubt)
