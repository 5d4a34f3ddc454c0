"""Which of a file's channels are its picture."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .header import TYPES, Channel, text
from .levels import Part

_LONE = 9  # the rank of a channel by itself
_MOST_IN_A_PASS = 64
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
    name: str  # as the file has it: a channel's, or what its channels' have before the last dot
    kind: str  # "colour", "chroma" (Y, RY and BY), "grey" or "data"
    shown: tuple[Place, ...]
    alpha: Place | None
    rank: tuple[int, ...]  # the main picture has the lowest

    @property
    def places(self) -> tuple[Place, ...]:
        return (*self.shown, self.alpha) if self.alpha else self.shown


def _groups_of(number: int, part: Part) -> dict[str, dict[str, Place]]:
    """The part's channels, by what their names have before the last dot, and then by their role."""
    groups: dict[str, dict[str, Place]] = {}
    for place, channel in enumerate(part.header.channels):
        prefix, _, role = text(channel.name).rpartition(".")
        role = _ROLES.get(role.lower(), role.lower())
        groups.setdefault(prefix, {}).setdefault(role, Place(number, place))
    return groups


def layers_of(parts: Sequence[Part]) -> list[ExrLayer]:
    """Pictures, and then every channel by itself. The likeliest main picture comes first."""
    found = []
    for number, part in enumerate(parts):
        found += [lone_channel(parts, Place(number, n)) for n in range(len(part.header.channels))]
        groups = _groups_of(number, part).items()
        found += filter(None, (_layer(part, number, *group) for group in groups))
    return sorted(found, key=lambda layer: layer.rank)


def passes_of(parts: Sequence[Part]) -> list[ExrLayer]:
    """The layers that a user would name. Each channel is in just one."""
    found = []
    for number, part in enumerate(parts):
        for prefix, roles in _groups_of(number, part).items():
            layer, is_named = _layer(part, number, prefix, roles), prefix or b"name" in part.header
            is_half_a_vector = layer and len(layer.shown) == 1 and "x" in roles
            if is_named and (not layer or is_half_a_vector) and len(roles) <= _MOST_IN_A_PASS:
                places = _of_one_array(parts, tuple(roles.values()))
                layer = ExrLayer(prefix, "data", places, None, (_LONE,))
            found += [layer] if layer else []
    taken = {place for layer in found for place in layer.places}
    lone = (each for each in layers_of(parts) if each.rank[0] == _LONE)
    return sorted(found, key=lambda each: each.rank) + [e for e in lone if e.shown[0] not in taken]


def _of_one_array(parts: Sequence[Part], places: tuple[Place, ...]) -> tuple[Place, ...]:
    """Beside floats an ID would be rounded, so there each channel of integers is left out."""
    floats = tuple(each for each in places if TYPES[channel_at(parts, each).kind] != "uint32")
    return floats or places


def lone_channel(parts: Sequence[Part], place: Place) -> ExrLayer:
    """Returns one channel as a layer by itself."""
    name = text(channel_at(parts, place).name)
    is_alpha = name.rpartition(".")[2].lower() in ("a", "alpha")
    return ExrLayer(name, "data", (place,), None, (_LONE, place.part, is_alpha))


def channel_at(parts: Sequence[Part], place: Place) -> Channel:
    return parts[place.part].header.channels[place.channel]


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
            if kind == "data" and "w" in roles:
                shown += (roles["w"],)
            is_data |= kind == "data" or (kind == "grey" and "x" in roles)
            is_data |= TYPES[part.header.channels[shown[0].channel].kind] == "uint32"
            fame = 0 if words <= _MAIN else 1 if words & _MAIN - {"color", "colour"} else 2
            is_tagged_data = part.header.string(b"colorInteropID") == "data"
            rank = int(is_data or is_tagged_data), fame, order > 1, bool(prefix), number
            return ExrLayer(prefix, "data" if is_data else kind, shown, roles.get("a"), rank)
    if not prefix and len(roles) == 1 and set(roles) <= set("rgbl") and not is_data:
        return ExrLayer(prefix, "grey", tuple(roles.values()), None, (0, 3, number))
    return None
