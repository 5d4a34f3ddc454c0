"""How Radiance writers cut one plane of a scanline into packets.

A plan is the packets' count bytes: n for a literal of n bytes, 128 + n for a run.
"""

import re
from typing import NamedTuple

LONGEST_RUN = 127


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
