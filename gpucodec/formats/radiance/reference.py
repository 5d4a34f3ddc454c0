"""How Radiance writers cut one plane of a scanline into packets.

A plan is the packets' count bytes: n for a literal of n bytes, 128 + n for a run.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LONGEST_RUN = 127
Bytes = NDArray[np.uint8]

FLAT, OLD_RUNS, OLD_LISTED, LISTED, FIRST_POLICY = range(5)
_REPEAT = b"\1\1\1"


class Policy(NamedTuple):
    """One writer's rule for when to start a run."""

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
            counts += [*_pieces(gap - 128, 127), 128]
        else:
            counts += _pieces(gap, policy.longest_literal)
        run = stop - start if policy.quirk == "whole stretches" else min(stop - start, LONGEST_RUN)
        counts += [128 + piece for piece in _pieces(run, LONGEST_RUN)]
        at = start + run
    return bytes(counts)


def _pieces(total: int, longest: int) -> list[int]:
    return [min(longest, total - done) for done in range(0, total, longest)]


class _MalformedError(Exception):
    """A scanline breaks the format's rules."""

    pass


def scan(data: Bytes, length: int, offsets: NDArray[np.int64], modes: Bytes) -> int:
    """Finds where each scanline ends, and its kind. Returns how many are whole."""
    for row in range(len(modes)):
        rest = data[offsets[row] :].data
        modes[row] = LISTED if rest[:4] == _marker(length) else OLD_LISTED
        try:
            _, listing, size = _read(rest, length, modes[row])
        except _MalformedError:
            return row
        if modes[row] == OLD_LISTED and not any(listing):
            modes[row] = FLAT
        offsets[row + 1] = offsets[row] + size
    return len(modes)


def unpack(data: Bytes, offsets: NDArray[np.int64], modes: Bytes, pixels: Bytes) -> None:
    """Fills `pixels` from what scan() found."""
    for row, mode in enumerate(modes):
        line = data[offsets[row] : offsets[row + 1]]
        if mode != FLAT:
            stretches, _, _ = _read(line.data, pixels.shape[1], mode)
            line = np.frombuffer(b"".join(part * times for part, times in stretches), np.uint8)
        pixels[row] = line.reshape(4, -1).T if mode == LISTED else line.reshape(-1, 4)


def describe(data: Bytes, offsets: NDArray[np.int64], modes: Bytes, pixels: Bytes) -> bytes:
    """Gives each scanline the mode that reproduces it. Returns the listings that none does."""
    listed = bytearray()
    favourite = 0
    for row in np.flatnonzero(modes):
        _, listing, _ = _read(data[offsets[row] :].data, pixels.shape[1], modes[row])
        turn = [FIRST_POLICY + (favourite + step) % len(POLICIES) for step in range(len(POLICIES))]
        for mode in turn if modes[row] == LISTED else [OLD_RUNS]:
            if _plan(pixels[row], mode) == listing:
                modes[row] = mode
                favourite = mode - FIRST_POLICY if mode >= FIRST_POLICY else favourite
                break
        else:
            listed += listing
    return bytes(listed)


def pack(pixels: Bytes, modes: Bytes, listed: Bytes) -> tuple[bytes, int]:
    """Returns the scanlines, and how much of `listed` they used, or -1 if they do not fit."""
    packed = bytearray()
    stored = iter(listed.tobytes())
    for line, mode in zip(pixels, modes, strict=True):
        if mode >= FIRST_POLICY + len(POLICIES):
            return b"", -1
        if mode == FLAT:
            packed += line.tobytes()
            continue
        listing = stored if mode in (LISTED, OLD_LISTED) else iter(_plan(line, mode))
        try:
            packed += (_write_packets if mode >= LISTED else _write_records)(line, listing)
        except (StopIteration, _MalformedError):
            return b"", -1
    return bytes(packed), len(listed) - len(bytes(stored))


def _marker(length: int) -> bytes:
    # Some writers use the marker past its limit of 32767, and keep the low 16 bits.
    return b"\2\2" + (length & 0xFFFF).to_bytes(2)


def _read(data: memoryview, length: int, mode: int) -> tuple[list[tuple[bytes, int]], bytes, int]:
    """Returns the scanline as (bytes, times) pairs, its listing, and its size."""
    stretches: list[tuple[bytes, int]] = []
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
                stretches.append((take(1), count - 128) if count > 128 else (take(count), 1))
                done += count - 128 if count > 128 else count
            elif (record := take(4)).startswith(_REPEAT) and done:
                listing += record[2:]
                stretches.append((stretches[-1][0], min(record[3] << shift, length - done)))
                done = done + stretches[-1][1]
                shift = min(shift + 8, 32)
            else:
                listing.append(0)
                stretches.append((record, 1))
                done = done + 1
                shift = 0
        if done > length:
            raise _MalformedError
    return stretches, bytes(listing), at


def _plan(line: Bytes, mode: int) -> bytes:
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


def _write_packets(line: Bytes, listing: Iterator[int]) -> bytearray:
    packed = bytearray(_marker(len(line)))
    for plane in map(np.ndarray.tobytes, line.T):
        at = 0
        while at < len(plane):
            count = next(listing)
            packed += bytes([count]) + plane[at : at + (1 if count > 128 else count)]
            at += count - 128 if count > 128 else count
        if at > len(plane):
            raise _MalformedError
    return packed


def _write_records(line: Bytes, listing: Iterator[int]) -> bytearray:
    packed = bytearray()
    done = shift = 0
    while done < len(line):
        if next(listing):
            digit = next(listing)
            packed += _REPEAT + bytes([digit])
            done = done + (digit << shift)
            shift = min(shift + 8, 32)
        else:
            packed += line[done].tobytes()
            done = done + 1
            shift = 0
    return packed
