"""The Python reference for decoding and encoding Radiance scanlines, byte for byte.

Radiance writers split each component plane of a scanline into RLE packets in different ways, and
`POLICIES` describes the known ways. A plan, or listing, is the packets' count bytes: n for a
literal of n bytes, and 128 + n for a run.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LONGEST_RUN = 127
Bytes = NDArray[np.uint8]

# The scanline modes: uncompressed; old-style RLE as Radiance writes it, or with stored counts;
# new-style RLE with stored counts; and from FIRST_POLICY up, new-style RLE by one of POLICIES.
FLAT, OLD_RUNS, OLD_LISTED, LISTED, FIRST_POLICY = range(5)
_OLD_RLE_MARKER = b"\1\1\1"


class Policy(NamedTuple):
    """The rules by which one Radiance writer splits a scanline into RLE runs and literals."""

    writer: str
    shortest_run: int
    longest_literal: int
    quirk: str = ""


# The order is part of the file format.
POLICIES = (
    Policy("Radiance, and all that use Bruce Walter's code", 4, 128, "short gaps"),
    Policy("MATLAB", 2, 127),
    Policy("pfstools", 5, 128, "window"),
    Policy("Photomatix", 5, 127, "last literal"),
    Policy("libvips", 4, 128),
    Policy("stb_image_write", 3, 128, "whole stretches"),
    Policy("image-rs", 3, 128),
    Policy("DirectXTex", 2, 127, "greedy literals"),
)


def plan_packets(plane: bytes, policy: Policy) -> bytes:
    """Returns the RLE count bytes that a writer with this policy produces for one plane."""
    stretch = re.compile(rb"(.)\1{%d,}" % (policy.shortest_run - 1), re.DOTALL)
    counts: list[int] = []
    at = 0
    while at < len(plane):
        end = min(at + 128, len(plane)) if policy.quirk == "window" else len(plane)
        match = stretch.search(plane, at, end)
        start, stop = match.span() if match else (end, end)
        gap = start - at
        if policy.quirk == "greedy literals" and gap:
            counts.append(min(gap + bool(match), 127))
            at += counts[-1]
            continue
        if policy.quirk == "short gaps" and gap in (2, 3) and len(set(plane[at:start])) == 1:
            counts.append(128 + gap)
        elif policy.quirk == "last literal" and not match and gap > 1 and gap % 127 == 1:
            counts += [*_split_length(gap - 128, 127), 128]
        else:
            counts += _split_length(gap, policy.longest_literal)
        run = stop - start if policy.quirk == "whole stretches" else min(stop - start, LONGEST_RUN)
        counts += [128 + piece for piece in _split_length(run, LONGEST_RUN)]
        at = start + run
    return bytes(counts)


def _split_length(total: int, longest: int) -> list[int]:
    return [min(longest, total - done) for done in range(0, total, longest)]


class _MalformedError(Exception):
    """A scanline breaks the format's rules."""


def scan(data: Bytes, length: int, offsets: NDArray[np.int64], modes: Bytes) -> int:
    """Fills in each scanline's end offset and mode, and returns the number of valid scanlines."""
    for row in range(len(modes)):
        rest = data[offsets[row] :].data
        modes[row] = LISTED if rest[:4] == _new_rle_marker(length) else OLD_LISTED
        try:
            _, listing, size = _parse_scanline(rest, length, modes[row])
        except _MalformedError:
            return row
        if modes[row] == OLD_LISTED and not any(listing):
            modes[row] = FLAT
        offsets[row + 1] = offsets[row] + size
    return len(modes)


def unpack(data: Bytes, offsets: NDArray[np.int64], modes: Bytes, pixels: Bytes) -> None:
    """Decodes the scanlines into `pixels`, using the offsets and modes from `scan`."""
    for row, mode in enumerate(modes):
        line = data[offsets[row] : offsets[row + 1]]
        if mode != FLAT:
            merged_ranges, _, _ = _parse_scanline(line.data, pixels.shape[1], mode)
            line = np.frombuffer(b"".join(part * times for part, times in merged_ranges), np.uint8)
        pixels[row] = line.reshape(4, -1).T if mode == LISTED else line.reshape(-1, 4)


def describe(data: Bytes, offsets: NDArray[np.int64], modes: Bytes, pixels: Bytes) -> bytes:
    """Sets each scanline's mode to an RLE policy that reproduces its bytes.

    Returns the concatenated packet counts of the scanlines that no policy reproduces.
    """
    listed = bytearray()
    last_policy = 0
    for row in np.flatnonzero(modes):
        _, listing, _ = _parse_scanline(data[offsets[row] :].data, pixels.shape[1], modes[row])
        candidate_modes = [
            FIRST_POLICY + (last_policy + step) % len(POLICIES) for step in range(len(POLICIES))
        ]
        for mode in candidate_modes if modes[row] == LISTED else [OLD_RUNS]:
            if _packet_counts(pixels[row], mode) == listing:
                modes[row] = mode
                last_policy = mode - FIRST_POLICY if mode >= FIRST_POLICY else last_policy
                break
        else:
            listed += listing
    return bytes(listed)


def pack(pixels: Bytes, modes: Bytes, listed: Bytes) -> tuple[bytes, int]:
    """Encodes scanlines, and returns their bytes and the number of bytes of `listed` consumed.

    That number is -1 if the modes or the stored packet counts do not fit the pixels.
    """
    packed = bytearray()
    stored = iter(listed.tobytes())
    for line, mode in zip(pixels, modes, strict=True):
        if mode >= FIRST_POLICY + len(POLICIES):
            return b"", -1
        if mode == FLAT:
            packed += line.tobytes()
            continue
        listing = stored if mode in (LISTED, OLD_LISTED) else iter(_packet_counts(line, mode))
        try:
            packed += (_write_new_rle if mode >= LISTED else _write_old_rle)(line, listing)
        except (StopIteration, _MalformedError):
            return b"", -1
    return bytes(packed), len(listed) - len(bytes(stored))


def _new_rle_marker(length: int) -> bytes:
    # Some writers use this marker for widths over its limit of 32767, and keep the low 16 bits.
    return b"\2\2" + (length & 0xFFFF).to_bytes(2)


def _parse_scanline(
    data: memoryview, length: int, mode: int
) -> tuple[list[tuple[bytes, int]], bytes, int]:
    """Parses one RLE scanline into (bytes, repeat count) pairs, its packet counts and its size."""
    merged_ranges: list[tuple[bytes, int]] = []
    listing = bytearray()
    at = 4 if mode == LISTED else 0

    def take(count: int) -> bytes:
        nonlocal at
        at += count
        if at > len(data):
            raise _MalformedError
        return bytes(data[at - count : at])

    for _ in range(4 if mode == LISTED else 1):
        done = shift = 0
        while done < length:
            if mode == LISTED:
                count = take(1)[0]
                listing.append(count)
                merged_ranges.append((take(1), count - 128) if count > 128 else (take(count), 1))
                done += count - 128 if count > 128 else count
            elif (record := take(4)).startswith(_OLD_RLE_MARKER) and done:
                listing += record[2:]
                merged_ranges.append((merged_ranges[-1][0], min(record[3] << shift, length - done)))
                done = done + merged_ranges[-1][1]
                shift = min(shift + 8, 32)
            else:
                listing.append(0)
                merged_ranges.append((record, 1))
                done = done + 1
                shift = 0
        if done > length:
            raise _MalformedError
    return merged_ranges, bytes(listing), at


def _packet_counts(line: Bytes, mode: int) -> bytes:
    """Returns the packet counts that the given mode produces for a scanline."""
    if mode != OLD_RUNS:
        policy = POLICIES[mode - FIRST_POLICY]
        return b"".join(plan_packets(plane.tobytes(), policy) for plane in line.T)
    listing = bytearray()
    for _, stretch in itertools.groupby(line.tolist()):
        listing.append(0)
        repeats = len(list(stretch)) - 1
        while repeats:
            listing += bytes([1, repeats & 255])
            repeats >>= 8
    return bytes(listing)


def _write_new_rle(line: Bytes, listing: Iterator[int]) -> bytearray:
    packed = bytearray(_new_rle_marker(len(line)))
    for plane in map(np.ndarray.tobytes, line.T):
        at = 0
        while at < len(plane):
            count = next(listing)
            packed += bytes([count]) + plane[at : at + (1 if count > 128 else count)]
            at += count - 128 if count > 128 else count
        if at > len(plane):
            raise _MalformedError
    return packed


def _write_old_rle(line: Bytes, listing: Iterator[int]) -> bytearray:
    packed = bytearray()
    done = shift = 0
    while done < len(line):
        if next(listing):
            digit = next(listing)
            packed += _OLD_RLE_MARKER + bytes([digit])
            done = done + (digit << shift)
            shift = min(shift + 8, 32)
        else:
            packed += line[done].tobytes()
            done = done + 1
            shift = 0
    return packed
