"""The section "The plane coder". A pixel is a coroutine that asks for its keys."""

from .arithmetic import clamp, log, mul, predict, rank, size, wrap


def fine(v):
    return 16 * clamp(wrap(v), -2047, 2047)


def pixel(model, me, near, group):
    base, spread, own, d, keys, surprise = [], [], [], [], [], 0
    me.error = []
    for c in range(group.planes):
        w, n, nw, *_ = around = [k.value[c] for k in near]
        base.append(w + n - (nw if group.wraps else clamp(nw, min(w, n), max(w, n))))
        spread.append([fine(k - base[c]) for k in around])
        f = list(spread[c])
        for p in range(max(c - 2, 0), c):
            change = (own[p] >> 1) - (spread[p][0] >> 2) - (spread[p][1] >> 2)
            f += [*spread[p][:4], own[p], mul(change, fine(base[p] - base[c]))]
        d.append([(f[a] >> 4) - (f[b] >> 4) for a, b in ((0, 2), (1, 2), (1, 3))])
        activity, side = size(*d[c]), abs(d[c][0]) > abs(d[c][1])
        if c:
            side = size(*(d[c][j] - d[max(c - 2, 0)][j] for j in range(3))) > activity >> 1
        kind = 2 * min(5 * log(activity + 1) >> 11, 7) + side
        busy, e = 0 if group.wraps else activity, [k.error[c] for k in near]
        expected = mul(e[0], 10240) + mul(e[1] + e[3], 9216) + mul(e[2], 4096)
        doubt = expected + 1 + (busy >> 2)
        context = 28 * c + clamp(log(doubt) + surprise >> 7, 0, 27)
        if group.planes == 1:
            context += 28 * rank(busy, expected >> 3, expected >> 1, expected)
        total = wrap(predict([*f, 16], model.weights[c], kind) + 4)
        guess, lean = base[c] + (total >> 3), total % 8 - 4
        keys.append(wrap((yield context, guess, lean > 0)))
        own.append(fine(keys[c] - base[c]))
        miss = abs((fine(keys[c] - guess) >> 1) - lean)
        me.error.append(miss + expected + 1 >> 1)
        surprise += log(doubt + mul(miss - doubt, 8192)) - log(doubt)
    me.value = tuple(keys)
    yield


def rice_pixel(model, me, near, group):
    """The section "The Rice coder". The coroutine yields k in place of a context."""
    keys, misses, me.error = [], [], []
    for c in range(group.planes):
        w, n, nw, _ = around = [k.value[c] for k in near[:4]]
        base = w + n - (nw if group.wraps else clamp(nw, min(w, n), max(w, n)))
        f = [fine(k - base) for k in around] + misses[-2:]
        guess = base + (wrap(predict(f, model.weights[c], 0) + 4) >> 3)
        e = [k.error[c] for k in near]
        expected = mul(e[0] + e[3], 10240) + mul(e[1], 12288)
        keys.append(wrap((yield max((log(expected + 1) >> 8) - 2, 0), guess, False)))
        misses.append(fine(keys[c] - guess))
        me.error.append(5 * abs(misses[c] >> 4) + expected + 1 >> 1)
    me.value = tuple(keys)
    yield
