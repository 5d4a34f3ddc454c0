"""Which of a file's channels are its picture."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .framing import Part
from .header import TYPES, text

_ROLES = {"red": "r", "green": "g", "blue": "b", "alpha": "a"}
_MAIN = {"rgba", "rgb", "beauty", "combined", "composite", "final", "finalimage", "image", "main"}
_MAIN |= {"color", "colour", "default", "c", "ci", "cf", "result"}
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DATA = re.compile(
    r"crypto.*|.*depth|.*normals?|.*position|.*mask|.*matte|.*id|ao|occlusion|z|n|p|pref|pos|uv|st"
    r"|vectors?|motion|velocity|forward|backward|disparity.*|index.*|mist|samples?|variance"
)


class Place(NamedTuple):
    part: int
    channel: int


class ExrLayer(NamedTuple):
    names: tuple[str, ...]  # by which it can be chosen; the first is complete
    kind: str  # "colour", "chroma" (Y, RY and BY), "grey" or "data"
    shown: tuple[Place, ...]
    alpha: Place | None
    rank: tuple[int, ...]  # the main picture has the lowest


def layers_of(parts: Sequence[Part]) -> list[ExrLayer]:
    found = []
    for number, part in enumerate(parts):
        groups: dict[str, dict[str, Place]] = {}
        for place, channel in enumerate(part.header.channels):
            prefix, _, role = text(channel.name).rpartition(".")
            role = _ROLES.get(role.lower(), role.lower())
            groups.setdefault(prefix, {}).setdefault(role, Place(number, place))
            full = _names(part, text(channel.name))
            found.append(
                ExrLayer(full, "data", (Place(number, place),), None, (9, number, role == "a"))
            )
        found += filter(None, (_layer(part, number, *group) for group in groups.items()))
    return sorted(found, key=lambda layer: layer.rank)


def choose(parts: Sequence[Part], wanted: str | None) -> ExrLayer:
    layers = layers_of(parts)
    if wanted is None:
        return layers[0]
    for fold in (str, str.lower):
        for layer in layers:
            if fold(wanted) in map(fold, layer.names):
                return layer
    raise ValueError(f"it has no layer {wanted!r}; it has {listed(layers)}")


def listed(layers: Sequence[ExrLayer]) -> str:
    grouped = {
        place for layer in layers if layer.rank[0] < 9 for place in (*layer.shown, layer.alpha)
    }
    return ", ".join(
        layer.names[0] for layer in layers if layer.rank[0] < 9 or layer.shown[0] not in grouped
    )


def _names(part: Part, name: str) -> tuple[str, ...]:
    own = part.header.string(b"name")
    full = ".".join(filter(None, [own if own != name else "", name])) or "RGB"
    return full, name or "RGB", name.rpartition(".")[2] or "RGBA", own or full


def _layer(part: Part, number: int, prefix: str, roles: dict[str, Place]) -> ExrLayer | None:
    # A pass is named by the last part of the layer's name, or else by its part's name.
    label = (prefix or part.header.string(b"name")).rpartition(".")[2]
    words = {word.lower() for word in _WORDS.findall(label)} - {"left", "right"}
    is_data = any(map(_DATA.fullmatch, words)) and not words & {"beauty", "combined", "rgba"}
    for order, (kind, needed) in enumerate(
        [("colour", "rgb"), ("chroma", ["y", "ry", "by"]), ("data", "xyz"), ("grey", "y")]
    ):
        if all(role in roles for role in needed):
            shown = tuple(roles[role] for role in needed)
            is_data |= kind == "data" or (kind == "grey" and "x" in roles)
            is_data |= TYPES[part.header.channels[shown[0].channel].kind] == "uint32"
            fame = 0 if words <= _MAIN else 1 if words & _MAIN - {"color", "colour"} else 2
            rank = int(is_data), fame, order > 1, bool(prefix), number
            return ExrLayer(
                _names(part, prefix), "data" if is_data else kind, shown, roles.get("a"), rank
            )
    if not prefix and len(roles) == 1 and set(roles) <= set("rgbl") and not is_data:
        return ExrLayer(_names(part, prefix), "grey", tuple(roles.values()), None, (0, 3, number))
    return None
