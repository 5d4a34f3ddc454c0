"""The section "Arithmetic"."""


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


def predict(f, weights, kind):
    return wrap(sum(mul(v, 256 * w[kind]) for v, w in zip(f, weights, strict=True)))
