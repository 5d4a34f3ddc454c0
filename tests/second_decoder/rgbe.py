"""The sections "Exponent" and "Mantissas". A pixel is a coroutine that asks for its values."""

from .arithmetic import clamp, log, mul, predict, rank, size, wrap

Q = (160, 72, 52, 42, 36, 32, 30, 29, 29, 30, 32, 35, 40, 48, 62, 90)


def step(a, b):
    return 16 * clamp(a - b, -1023, 1023)


def edges(w, n, nw, ne):
    across = rank((abs(n - nw) >> 1) + (abs(n - ne) >> 2), 64, 272, 1024)
    return 4 * across + rank(abs(w - nw) >> 1, 16, 144, 832)


def expect(e):
    return min(3 * e[0] + 2 * e[1] + 2 * e[3] + e[2], 8191)


def pixel(model, me, near, x, y, w, s):
    west, near = near[0], near if s else near[:4]
    me.odd, me.error, me.sdr, me.slopes = [], [None], None, []
    if s:
        me.sdr = [s[y][x][c] for c in (1, 0, 2)]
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
    e = (yield context, (west.height >> 7) + whole, part > 511) % 256

    yield from mantissas(model, me, near, e)
    t = max(max(me.odd) // 2 - 128, 0)
    me.height = 128 * e + t + mul(t * (128 - t), 88)
    me.error[0] = min(abs((step(me.height, west.height) >> 1) - climb), 8191) + expected >> 1
    me.value = (*(me.odd[c] // 2 for c in (1, 0, 2)), e)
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
        m = (yield context, guess >> 5, guess % 32 > 16) % 256
        miss = 4 * min(abs(32 * m + 16 - guess), 2047)
        own.append(64 * m + 32 - level[c])
        me.odd.append(2 * m + 1)
        me.error.append(miss + expected >> 1)
        surprise += log(doubt + mul(miss - doubt, 6144)) - log(doubt)
