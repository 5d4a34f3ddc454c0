"""Inputs for the frozen deflaters. Golden hashes depend on them, so they never change."""

import hashlib

import numpy as np


def noise(size, seed, values=256):
    """Returns pseudo-random bytes from a hash, which is more stable than NumPy's generators."""
    drawn = np.frombuffer(hashlib.shake_128(repr(seed).encode()).digest(size), np.uint8)
    return (drawn.astype(int) % values).astype(np.uint8)


def repeated_matches(size, seed):
    """Returns data with LZ77 matches of all lengths and distances, even past the window size."""
    data, at = noise(size, seed, 200), 40
    for near, far, length, gap in noise(4 * (size // 20 + 1), (seed, 1)).reshape(-1, 4).tolist():
        distance = [1 + near % 8, 4090 + near % 12, 32500 + near * 2, 1 + near * far][far % 4]
        length = min(3 + (length if gap % 8 == 0 else length % 6) * (1 + gap % 3), size - at)
        for start in range(at, at + length, distance) if distance <= at else ():
            end = min(start + distance, at + length)
            data[start:end] = data[start - distance : end - distance]
        at = min(at + max(length, 0) + gap % 9, size)
    return data


def skewed(size, seed):
    """Returns bytes with geometric frequencies, which exceed the Huffman code length limit."""
    bits = noise(4 * size, seed).view("<u4") | np.uint32(1 << 31)
    ranks = np.log2(bits & -bits).astype(np.uint8)
    return ranks * np.uint8(8) + noise(size, (seed, 1), 8) * (ranks < 5)


def deflate_inputs(seed):
    """Yields inputs that cover each deflate block type, block-ending rule and window boundary."""
    yield from (noise(size, seed, 3) for size in range(1, 48))
    for size in (255, 511, 512, 4097, 9999, 65273, 65536 + seed):
        for values in (1, 5, 7, 9, 15, 44, 79, 256):
            if size < 10000 or values in (1, 79, 256):
                yield noise(size, seed, values)
    yield from (repeated_matches(size, seed) for size in (300, 40000, 140000))
    yield skewed(70000, seed)
    yield np.concatenate([noise(6000 + n * 700, (seed, n), 256 >> n % 7) for n in range(9)])
    yield np.concatenate([np.zeros(70000, np.uint8), noise(140000, seed), np.zeros(9, np.uint8)])
    yield np.resize(noise(999, seed), 640000)  # longer than the largest deflate block
    # Exceeds the match limit.
    yield noise(200, seed).view("u4")[noise(60000, seed, 50)].view(np.uint8)


def digest(streams):
    return hashlib.sha256(b"".join(streams)).hexdigest()
