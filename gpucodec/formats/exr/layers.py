"""Which of a file's channels are its picture."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .header import TYPES, ExrChannel, text
from .levels import Part

_LONE = 9  # the rank of a channel by itself
_MOST_IN_A_PASS = 64
_LETTERS = {"red": "r", "green": "g", "blue": "b", "alpha": "a"}
_MAIN = {"rgba", "rgb", "beauty", "combined", "composite", "final", "finalimage", "image", "main"}
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DATA = re.compile(
    r"crypto.*|.*depth|.*normals?|.*position|.*mask|.*matte|.*id|ao|occlusion|z|n|p|pref|pos|uv|st"
    r"|vectors?|motion|velocity|forward|backward|disparity.*|index.*|mist|samples?|variance"
)
_UNNAMED = "RGB"  # what we call the picture of a part that has no name, if its channels have none
_MAIN |= {"color", "colour", "default", "c", "ci", "cf", "passes"}


class ChannelIndex(NamedTuple):
    """Which channel of which part."""

    part: int
    channel: int


class Pass(NamedTuple):
    """Channels that belong together, as a renderer's pass does."""

    name: str  # as the file has it: a channel's, or what its channels' have before the last dot
    role: str  # "colour", "chroma" (Y, RY and BY), "grey" or "data"
    shown: tuple[ChannelIndex, ...]
    alpha: ChannelIndex | None
    rank: tuple[int, ...]  # the main picture has the lowest

    @property
    def channel_indices(self) -> tuple[ChannelIndex, ...]:
        return (*self.shown, self.alpha) if self.alpha else self.shown


def _by_prefix(number: int, part: Part) -> dict[str, dict[str, ChannelIndex]]:
    """Returns the part's channels, by what their names have before the last dot, and then by their
    letter.
    """
    by_prefix: dict[str, dict[str, ChannelIndex]] = {}
    for place, channel in enumerate(part.header.channels):
        prefix, _, letter = text(channel.name).rpartition(".")
        letter = _LETTERS.get(letter.lower(), letter.lower())
        by_prefix.setdefault(prefix, {}).setdefault(letter, ChannelIndex(number, place))
    return by_prefix


def layers_of(parts: Sequence[Part]) -> list[Pass]:
    """Returns the pictures, and then every channel by itself.

    The likeliest main picture comes first.
    """
    passes = []
    for number, part in enumerate(parts):
        passes += [
            lone_channel(parts, ChannelIndex(number, n)) for n in range(len(part.header.channels))
        ]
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
                channel_indices = _of_one_array(parts, tuple(letters.values()))
                layer = Pass(prefix, "data", channel_indices, None, (_LONE,))
            passes += [layer] if layer else []
    taken = {place for layer in passes for place in layer.channel_indices}
    lone = (each for each in layers_of(parts) if each.rank[0] == _LONE)
    return sorted(passes, key=lambda each: each.rank) + [e for e in lone if e.shown[0] not in taken]


def _of_one_array(
    parts: Sequence[Part], channel_indices: tuple[ChannelIndex, ...]
) -> tuple[ChannelIndex, ...]:
    """Returns those of the channels that can share an array.

    Beside floats an ID would be rounded, so there each channel of integers is left out.
    """
    floats = tuple(
        each for each in channel_indices if TYPES[channel_at(parts, each).sample_type] != "uint32"
    )
    return floats or channel_indices


def lone_channel(parts: Sequence[Part], place: ChannelIndex) -> Pass:
    """Returns one channel as a layer by itself."""
    name = text(channel_at(parts, place).name)
    is_alpha = name.rpartition(".")[2].lower() in ("a", "alpha")
    return Pass(name, "data", (place,), None, (_LONE, place.part, is_alpha))


def channel_at(parts: Sequence[Part], place: ChannelIndex) -> ExrChannel:
    return parts[place.part].header.channels[place.channel]


def _layer(part: Part, number: int, prefix: str, letters: dict[str, ChannelIndex]) -> Pass | None:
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


def passes_by_name(parts: Sequence[Part]) -> dict[str, Pass]:
    """Gives every pass a name of its own. Together the passes hold every channel.

    Of two that want one name, a channel keeps it before a group of channels, and that before a
    picture whose name we made up. The other gets a number: "RGB#2".
    """
    passes = list(_all_passes(parts))
    wanted = [_full_name(parts, each) for each in passes]

    def claim(number: int) -> tuple[bool, bool]:
        layer = passes[number]
        is_made_up = not layer.name and not _part_name(parts, layer)
        return is_made_up, not _is_channel(parts, layer)

    names: dict[int, str] = {}
    taken: set[str] = set()
    reserved = set(wanted)
    for number in sorted(range(len(passes)), key=claim):
        name = wanted[number]
        if name in taken:
            numbered = (f"{wanted[number]}#{count}" for count in itertools.count(2))
            name = next(each for each in numbered if each not in taken and each not in reserved)
        names[number] = name
        taken.add(name)
    return {names[number]: layer for number, layer in enumerate(passes)}


def choose_pass(parts: Sequence[Part], wanted: str | None) -> Pass:
    """Returns the pass or channel of that name, or with none the main picture.

    An exact name wins over a shortened one, or one in other letter case.
    """
    if wanted is None:
        return layers_of(parts)[0]
    passes = passes_by_name(parts)
    if wanted in passes:
        return passes[wanted]
    choices = dict(passes)
    for layer in layers_of(parts):
        if _is_channel(parts, layer):
            choices.setdefault(_full_name(parts, layer), layer)
    # The C library puts a slash between a part's name and a layer's.
    for name in (wanted, wanted.replace("/", ".", 1)):
        if name in choices:
            return choices[name]

    def whole_names(name: str, layer: Pass) -> list[str]:
        return [name, layer.name] if layer.name else [name, _part_name(parts, layer)]

    def last_words(layer: Pass) -> list[str]:
        if layer.name or layer.role == "data":
            return [layer.name.rpartition(".")[2]]
        return [_UNNAMED, "RGBA"]

    def is_best_of_part(layer: Pass, fold: Callable[[str], str]) -> bool:
        in_part = (each for each in passes.values() if each.shown[0].part == layer.shown[0].part)
        return fold(_part_name(parts, layer)) == fold(wanted) and layer == next(in_part)

    lower = wanted.lower()
    tests: list[Callable[[str, Pass], bool]] = [
        lambda name, layer: wanted in whole_names(name, layer),
        lambda name, layer: is_best_of_part(layer, str),
        lambda name, layer: (
            lower in map(str.lower, whole_names(name, layer)) or wanted in last_words(layer)
        ),
        lambda name, layer: is_best_of_part(layer, str.lower),
        lambda name, layer: lower in map(str.lower, last_words(layer)),
    ]
    for matches in tests if wanted else ():
        matching: dict[object, str] = {}  # a pass of one channel may have two names
        for name, layer in choices.items():
            if matches(name, layer):
                matching.setdefault(layer.channel_indices, name)
        names = list(matching.values())
        if len(names) > 1:
            raise ValueError(f"the layer {wanted!r} is ambiguous; use one of {', '.join(names)}")
        if names:
            return choices[names[0]]
    raise ValueError(f"it has no layer {wanted!r}; it has {', '.join(passes)}")


def _all_passes(parts: Sequence[Part]) -> Iterator[Pass]:
    """Yields every pass. A channel that does not fit in its layer's array is a pass of its own."""
    for layer in passes_of(parts):
        yield layer
        in_array = view_of(parts, layer).channel_indices
        yield from (lone_channel(parts, p) for p in layer.channel_indices if p not in in_array)


def _is_channel(parts: Sequence[Part], layer: Pass) -> bool:
    first = channel_at(parts, layer.shown[0])
    return len(layer.channel_indices) == 1 and layer.name == text(first.name)


def _part_name(parts: Sequence[Part], layer: Pass) -> str:
    return parts[layer.shown[0].part].header.string(b"name")


def _full_name(parts: Sequence[Part], layer: Pass) -> str:
    words = dict.fromkeys([_part_name(parts, layer), layer.name])
    return ".".join(filter(None, words)) or _UNNAMED


class PassView(NamedTuple):
    """Channels of one part, as one array."""

    channel_indices: tuple[ChannelIndex, ...]
    is_chroma: bool = False  # Y, RY and BY become R, G and B

    @property
    def part(self) -> int:
        return self.channel_indices[0].part

    def dtype(self, parts: Sequence[Part]) -> str:
        """Returns the channels' own type, or else one that holds all their values exactly."""
        channels = [channel_at(parts, place) for place in self.channel_indices]
        types = {TYPES[channel.sample_type] for channel in channels}
        if "uint32" in types and not self.is_chroma:
            return "uint32" if len(types) == 1 else "float64"
        is_changed = self.is_chroma or any(channel.is_subsampled for channel in channels)
        return "float32" if is_changed or len(types) > 1 else types.pop()

    def shown_dtype(self, parts: Sequence[Part]) -> str:
        """Returns the type to make a preview from. As float32, chroma would take much more room."""
        types = {TYPES[channel_at(parts, place).sample_type] for place in self.channel_indices}
        return "float16" if types == {"float16"} else "float32"


def view_of(parts: Sequence[Part], layer: Pass) -> PassView:
    """Returns the channels that make up a pass's array.

    Alpha comes along if it is of the same type. Chroma at full size stays apart, and exact.
    """
    is_subsampled = any(channel_at(parts, place).is_subsampled for place in layer.shown)
    if layer.role == "chroma" and is_subsampled:
        return PassView(layer.channel_indices, True)
    shown = layer.shown[:1] if layer.role == "chroma" else layer.shown
    if layer.alpha and len({channel_at(parts, p).sample_type for p in (*shown, layer.alpha)}) == 1:
        return PassView((*shown, layer.alpha))
    return PassView(shown)
