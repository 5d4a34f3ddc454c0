"""Which of a file's channels are its picture."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .header import TYPES, ExrChannel, text
from .levels import Part

_LONE = 9  # the rank of a channel by itself
_MOST_IN_A_PASS = 64
_LETTERS = {"red": "r", "green": "g", "blue": "b", "alpha": "a"}
_MAIN = {"rgba", "rgb", "beauty", "combined", "composite", "final", "finalimage", "image", "main"}
_MAIN |= {"color", "colour", "default", "c", "ci", "cf", "passes"}
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DATA = re.compile(
    r"crypto.*|.*depth|.*normals?|.*position|.*mask|.*matte|.*id|ao|occlusion|z|n|p|pref|pos|uv|st"
    r"|vectors?|motion|velocity|forward|backward|disparity.*|index.*|mist|samples?|variance"
)


class Place(NamedTuple):
    """Which channel of which part."""

    part: int
    channel: int


class Pass(NamedTuple):
    """Channels that belong together, as a renderer's pass does."""

    name: str  # as the file has it: a channel's, or what its channels' have before the last dot
    role: str  # "colour", "chroma" (Y, RY and BY), "grey" or "data"
    shown: tuple[Place, ...]
    alpha: Place | None
    rank: tuple[int, ...]  # the main picture has the lowest

    @property
    def places(self) -> tuple[Place, ...]:
        return (*self.shown, self.alpha) if self.alpha else self.shown


def _by_prefix(number: int, part: Part) -> dict[str, dict[str, Place]]:
    """Returns the part's channels, by what their names have before the last dot, and then by their
    letter.
    """
    by_prefix: dict[str, dict[str, Place]] = {}
    for place, channel in enumerate(part.header.channels):
        prefix, _, letter = text(channel.name).rpartition(".")
        letter = _LETTERS.get(letter.lower(), letter.lower())
        by_prefix.setdefault(prefix, {}).setdefault(letter, Place(number, place))
    return by_prefix


def layers_of(parts: Sequence[Part]) -> list[Pass]:
    """Returns the pictures, and then every channel by itself.

    The likeliest main picture comes first.
    """
    passes = []
    for number, part in enumerate(parts):
        passes += [lone_channel(parts, Place(number, n)) for n in range(len(part.header.channels))]
        by_prefix = _by_prefix(number, part).items()
        passes += filter(None, (_layer(part, number, *of_prefix) for of_prefix in by_prefix))
    return sorted(passes, key=lambda layer: layer.rank)


def passes_of(parts: Sequence[Part]) -> list[Pass]:
    """Returns the layers that a user would name. Each channel is in just one."""
    passes = []
    for number, part in enumerate(parts):
        for prefix, letters in _by_prefix(number, part).items():
            layer = _layer(part, number, prefix, letters)
            is_named = prefix or b"name" in part.header
            is_half_a_vector = layer and len(layer.shown) == 1 and "x" in letters
            if is_named and (not layer or is_half_a_vector) and len(letters) <= _MOST_IN_A_PASS:
                places = _of_one_array(parts, tuple(letters.values()))
                layer = Pass(prefix, "data", places, None, (_LONE,))
            passes += [layer] if layer else []
    taken = {place for layer in passes for place in layer.places}
    lone = (each for each in layers_of(parts) if each.rank[0] == _LONE)
    return sorted(passes, key=lambda each: each.rank) + [e for e in lone if e.shown[0] not in taken]


def _of_one_array(parts: Sequence[Part], places: tuple[Place, ...]) -> tuple[Place, ...]:
    """Returns those of the channels that can share an array.

    Beside floats an ID would be rounded, so there each channel of integers is left out.
    """
    floats = tuple(
        each for each in places if TYPES[channel_at(parts, each).sample_type] != "uint32"
    )
    return floats or places


def lone_channel(parts: Sequence[Part], place: Place) -> Pass:
    """Returns one channel as a layer by itself."""
    name = text(channel_at(parts, place).name)
    is_alpha = name.rpartition(".")[2].lower() in ("a", "alpha")
    return Pass(name, "data", (place,), None, (_LONE, place.part, is_alpha))


def channel_at(parts: Sequence[Part], place: Place) -> ExrChannel:
    return parts[place.part].header.channels[place.channel]


def _layer(part: Part, number: int, prefix: str, letters: dict[str, Place]) -> Pass | None:
    # A pass is named by the last part of the layer's name, or else by its part's name.
    label = (prefix or part.header.string(b"name")).rpartition(".")[2]
    words = {word.lower() for word in _WORDS.findall(label)} - {"left", "right"}
    is_data = any(map(_DATA.fullmatch, words)) and not words & {"beauty", "combined", "rgba"}
    for order, (role, needed) in enumerate(
        [("colour", "rgb"), ("chroma", ["y", "ry", "by"]), ("data", "xyz"), ("grey", "y")]
    ):
        if all(letter in letters for letter in needed):
            shown = tuple(letters[letter] for letter in needed)
            if role == "data" and "w" in letters:
                shown += (letters["w"],)
            is_data |= role == "data" or (role == "grey" and "x" in letters)
            is_data |= TYPES[part.header.channels[shown[0].channel].sample_type] == "uint32"
            fame = 0 if words <= _MAIN else 1 if words & _MAIN - {"color", "colour"} else 2
            is_tagged_data = part.header.string(b"colorInteropID") == "data"
            rank = int(is_data or is_tagged_data), fame, order > 1, bool(prefix), number
            return Pass(prefix, "data" if is_data else role, shown, letters.get("a"), rank)
    if not prefix and len(letters) == 1 and set(letters) <= set("rgbl") and not is_data:
        return Pass(prefix, "grey", tuple(letters.values()), None, (0, 3, number))
    return None
