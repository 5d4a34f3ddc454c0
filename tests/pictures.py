"""Test pictures, each shaped to reach some branch, and Radiance files spelled in every way."""

import tracemalloc

import numpy as np

import gpucodec
from gpucodec.container import hdr_layer
from gpucodec.container.chunks import VERSION_OF_TAG
from gpucodec.container.stored import open_stored
from gpucodec.formats.radiance import file

PROFILES = ("paper", "compact", "fast")
MAGIC = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n"
ORIENTATIONS = ("-Y+X", "-Y-X", "+Y-X", "+Y+X", "+X+Y", "-X+Y", "-X-Y", "+X-Y")


def scene(height, width, seed=0):
    """Linear RGB that is something like a photo: waves, an edge and grain."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    stops = 2.5 * np.sin(x / 17 + seed) * np.cos(y / 13) + 2 * (x + 2 * y > width) - y / height
    tint = np.stack([1 + 0.5 * np.sin(x / 23), 0.9 + 0 * x, 0.6 + 0.4 * np.cos(y / 19)], -1)
    grain = 1 + 0.03 * random.random((height, width, 1)) + 0.015 * random.random((height, width, 3))
    return (np.exp2(stops)[..., None] * tint * grain).astype(np.float32)


def photo(height, width, seed=0):
    return gpucodec.to_rgbe(scene(height, width, seed))


def noise(height, width, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (height, width, 4), np.uint8)


def exponent_steps(height, width):
    rgbe = photo(height, width)
    exponents = np.array([0, 1, 255, 120, 127, 128, 129, 140, 254], np.uint8)
    rgbe[..., 3] = exponents[(np.arange(width) // 7 + np.arange(height)[:, None] // 5) % 9]
    return rgbe


def bright_pixel(height, width):
    rgb = scene(height, width)
    rgb[height // 2, width // 2] *= 2.0**40
    return gpucodec.to_rgbe(rgb)


def patches(height, width):
    """Flat areas with hard edges, some black and some with unnormalised mantissas."""
    colours = noise(height // 9 + 1, width // 11 + 1)
    colours[..., 3] = colours[..., 3] % 12 + 122
    colours[::2, ::3] = 0
    return colours.repeat(9, 0).repeat(11, 1)[:height, :width].copy()


def grey(height, width):
    return gpucodec.to_rgbe(scene(height, width)[..., [1, 1, 1]])


def extremes(height, width):
    """Bytes of 0 and 255 only, but tame enough for the tile to be coded."""
    rgbe = np.where(noise(height, width) > 235, 255, 0).astype(np.uint8)
    rgbe[: height // 2, :, :3] ^= 255
    return rgbe


def constant(height, width):
    return np.full((height, width, 4), [200, 150, 3, 130], np.uint8)


def black(height, width):
    return np.zeros((height, width, 4), np.uint8)


KINDS = (
    photo,
    noise,
    exponent_steps,
    bright_pixel,
    patches,
    grey,
    extremes,
    constant,
    black,
)


def subject(height, width):
    """A render: a disc of many colours on a flat background."""
    y, x = np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    return np.where((x * x + y * y < 0.55)[..., None], photo(height, width), constant(1, 1))


def false_colours(height, width):
    """Few colours and few repeats, in a map that no predictor of RGBE suits."""
    return noise(1, 40)[0][(np.log2(scene(height, width)[..., 1]) * 9).astype(int) % 40]


def sparse(height, width):
    """Halves that have been through 8 bits."""
    return (np.round(scene(height, width).clip(max=5) * 20) / 20).astype(np.float16)


def frame(height, width, channels=4, dtype="float16", seed=0):
    """What a renderer sends: colours, alpha, signed passes, and every kind of special value."""
    rgb = scene(height, width, seed)
    planes = [*np.moveaxis(rgb, -1, 0), (rgb[..., 0] > 0.5).astype(np.float32)]
    planes += [rgb[..., n % 3] - n / 8 for n in range(4, channels)]
    values = np.stack(planes[:channels], -1).astype(dtype)
    bits = values.view(f"u{values.itemsize}").reshape(-1)
    sign, infinity = 1 << 8 * values.itemsize - 1, int(np.array(np.inf, dtype).view(bits.dtype))
    special = [sign, 1, sign + 3, infinity, sign + infinity, infinity + 1, 2 * sign - 1]
    bits[np.random.default_rng(seed).integers(len(bits), size=len(special))] = special
    return values


def same_bits(first, second):
    first, second = on_host(first), on_host(second)
    return (first.shape, first.dtype, first.tobytes()) == (
        second.shape,
        second.dtype,
        second.tobytes(),
    )


def runs(height, width, seed=0):
    """Stretches of equal bytes on both sides of every limit that a run-length policy has."""
    random = np.random.default_rng(seed)
    lengths = [1, 1, 1, 2, 2, 3, 4, 5, 6, 126, 127, 128, 129, 130, 131, 254, 255, 256]
    pieces = []
    while sum(map(len, pieces)) < 4 * height * width:
        length = random.choice(lengths)
        is_run = length < 100 or random.random() < 0.4
        pieces.append(np.full(length, random.integers(256)) if is_run else np.arange(length) * 7)
    planes = np.concatenate(pieces)[: 4 * height * width].astype(np.uint8)
    return planes.reshape(height, 4, width).transpose(0, 2, 1).copy()


def head(rgbe, text=MAGIC, orientation="-Y+X"):
    sizes = {"Y": rgbe.shape[0], "X": rgbe.shape[1]}
    first, second = orientation[:2], orientation[2:]
    return text + f"\n{first} {sizes[first[1]]} {second} {sizes[second[1]]}\n".encode()


def flat_file(rgbe, text=MAGIC):
    return head(rgbe, text) + rgbe.tobytes()


def packed_file(rgbe, modes=(4,), text=MAGIC, orientation="-Y+X"):
    modes = np.resize(np.uint8(modes), rgbe.shape[orientation[1] == "X"])
    return file.write(rgbe, file.FileRecipe(head(rgbe, text, orientation), modes))


def odd_packets(line, seed=0):
    """New-style RLE that follows no policy, with empty packets too."""
    random = np.random.default_rng(seed)
    packed = b"\2\2" + len(line).to_bytes(2)
    for plane in map(bytes, line.T):
        while plane:
            count = min(int(random.integers(9)), len(plane))
            is_run = count and plane[:count] == plane[:1] * count
            packed += bytes([128 + count, plane[0]]) if is_run else bytes([count]) + plane[:count]
            plane = plane[count:]
    return packed


def chunks_of(data):
    file = open_stored(data).file
    return {tag: bytes(file.chunk(tag).rest()) for tag in file.chunks}


def resealed(data, changes, base=None):
    """With other chunks, and a right checksum."""
    file = hdr_layer.read(data)
    chunks = {tag: [body] for tag, body in (chunks_of(data) | changes).items() if body is not None}
    version = max(file.version, *(VERSION_OF_TAG.get(tag, 1) for tag in chunks))
    return hdr_layer.write(base or file.preview(), file.profile, chunks, version=version)


def flipped(data, random):
    changed = bytearray(data)
    changed[random.integers(len(data))] ^= 1 << random.integers(8)
    return bytes(changed)


def on_host(array):
    return array if isinstance(array, np.ndarray) else array.get()


def peak_of(call):
    """The most bytes that Python and NumPy hold at once during the call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
