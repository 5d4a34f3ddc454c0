"""Groups an OpenEXR file's channels into named layers (render passes), and picks the main image."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .header import TYPES, ExrChannel, text
from .levels import Part

_SINGLE_CHANNEL_RANK = 9  # the sort rank of a pass that is a single ungrouped channel
_MAX_CHANNELS_IN_PASS = 64
_CHANNEL_ABBREVIATIONS = {"red": "r", "green": "g", "blue": "b", "alpha": "a"}
_MAIN_LAYER_NAMES = {
    "rgba", "rgb", "beauty", "combined", "composite", "final", "finalimage", "image", "main",
    "color", "colour", "default", "c", "ci", "cf", "passes",
}  # fmt: skip
_WORD_PATTERN = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_NON_COLOUR_NAME = re.compile(
    r"crypto.*|.*depth|.*normals?|.*position|.*mask|.*matte|.*id|ao|occlusion|z|n|p|pref|pos|uv|st"
    r"|vectors?|motion|velocity|forward|backward|disparity.*|index.*|mist|samples?|variance"
)
_UNNAMED = "RGB"  # the name for the image of an unnamed part whose channels have no layer prefix


class ChannelIndex(NamedTuple):
    """Identifies an OpenEXR channel by its part's index and its index within that part."""

    part: int
    channel: int


class Pass(NamedTuple):
    """A group of OpenEXR channels that form one layer or render pass, such as diffuse.R/G/B."""

    name: str  # a single channel's name, or the channels' common prefix before the last dot
    role: str  # "colour", "chroma" (Y, RY and BY), "grey" or "data"
    shown: tuple[ChannelIndex, ...]
    alpha: ChannelIndex | None
    rank: tuple[int, ...]  # a sort key; the main image has the lowest

    @property
    def channel_indices(self) -> tuple[ChannelIndex, ...]:
        return (*self.shown, self.alpha) if self.alpha else self.shown


def _channels_by_prefix(number: int, part: Part) -> dict[str, dict[str, ChannelIndex]]:
    """Groups a part's channels by layer prefix, and then by lower-case suffix such as "r"."""
    by_prefix: dict[str, dict[str, ChannelIndex]] = {}
    for index, channel in enumerate(part.header.channels):
        prefix, _, letter = text(channel.name).rpartition(".")
        letter = _CHANNEL_ABBREVIATIONS.get(letter.lower(), letter.lower())
        by_prefix.setdefault(prefix, {}).setdefault(letter, ChannelIndex(number, index))
    return by_prefix


def layers_of(parts: Sequence[Part]) -> list[Pass]:
    """Returns every displayable layer, followed by every channel as a layer of its own.

    The layer most likely to be the main image comes first.
    """
    passes = []
    for number, part in enumerate(parts):
        passes += [
            single_channel_pass(parts, ChannelIndex(number, n))
            for n in range(len(part.header.channels))
        ]
        by_prefix = _channels_by_prefix(number, part).items()
        passes += filter(None, (_classify_layer(part, number, *group) for group in by_prefix))
    return sorted(passes, key=lambda layer: layer.rank)


def passes_of(parts: Sequence[Part]) -> list[Pass]:
    """Returns the layers that a user would ask for by name. Each channel is in exactly one."""
    passes = []
    for number, part in enumerate(parts):
        for prefix, letters in _channels_by_prefix(number, part).items():
            layer = _classify_layer(part, number, prefix, letters)
            is_named = prefix or b"name" in part.header
            is_partial_vector = layer and len(layer.shown) == 1 and "x" in letters
            if (
                is_named
                and (not layer or is_partial_vector)
                and len(letters) <= _MAX_CHANNELS_IN_PASS
            ):
                channel_indices = _compatible_channels(parts, tuple(letters.values()))
                layer = Pass(prefix, "data", channel_indices, None, (_SINGLE_CHANNEL_RANK,))
            passes += [layer] if layer else []
    taken = {index for layer in passes for index in layer.channel_indices}
    lone = (each for each in layers_of(parts) if each.rank[0] == _SINGLE_CHANNEL_RANK)
    return sorted(passes, key=lambda each: each.rank) + [e for e in lone if e.shown[0] not in taken]


def _compatible_channels(
    parts: Sequence[Part], channel_indices: tuple[ChannelIndex, ...]
) -> tuple[ChannelIndex, ...]:
    """Returns the subset of the channels that can share one array without loss.

    Integer channels are omitted if any channel is a float, because IDs would be rounded.
    """
    floats = tuple(
        each for each in channel_indices if TYPES[channel_at(parts, each).sample_type] != "uint32"
    )
    return floats or channel_indices


def single_channel_pass(parts: Sequence[Part], index: ChannelIndex) -> Pass:
    """Returns a pass that consists of one channel."""
    name = text(channel_at(parts, index).name)
    is_alpha = name.rpartition(".")[2].lower() in ("a", "alpha")
    return Pass(name, "data", (index,), None, (_SINGLE_CHANNEL_RANK, index.part, is_alpha))


def channel_at(parts: Sequence[Part], index: ChannelIndex) -> ExrChannel:
    return parts[index.part].header.channels[index.channel]


def _classify_layer(
    part: Part, number: int, prefix: str, letters: dict[str, ChannelIndex]
) -> Pass | None:
    """Classifies and ranks the channels that share a prefix. Returns None if they form no image."""
    # A pass is named by the last part of the layer's name, or else by its part's name.
    label = (prefix or part.header.string(b"name")).rpartition(".")[2]
    words = {word.lower() for word in _WORD_PATTERN.findall(label)} - {"left", "right"}
    is_data = any(map(_NON_COLOUR_NAME.fullmatch, words)) and not words & {
        "beauty",
        "combined",
        "rgba",
    }
    for order, (role, needed) in enumerate(
        [("colour", "rgb"), ("chroma", ["y", "ry", "by"]), ("data", "xyz"), ("grey", "y")]
    ):
        if all(letter in letters for letter in needed):
            shown = tuple(letters[letter] for letter in needed)
            if role == "data" and "w" in letters:
                shown += (letters["w"],)
            is_data |= role == "data" or (role == "grey" and "x" in letters)
            is_data |= TYPES[part.header.channels[shown[0].channel].sample_type] == "uint32"
            name_rank = (
                0
                if words <= _MAIN_LAYER_NAMES
                else 1
                if words & _MAIN_LAYER_NAMES - {"color", "colour"}
                else 2
            )
            is_tagged_data = part.header.string(b"colorInteropID") == "data"
            rank = int(is_data or is_tagged_data), name_rank, order > 1, bool(prefix), number
            return Pass(prefix, "data" if is_data else role, shown, letters.get("a"), rank)
    if not prefix and len(letters) == 1 and set(letters) <= set("rgbl") and not is_data:
        return Pass(prefix, "grey", tuple(letters.values()), None, (0, 3, number))
    return None


def passes_by_name(parts: Sequence[Part]) -> dict[str, Pass]:
    """Returns all passes, each under a unique name. Together the passes hold every channel.

    When names collide, a single channel has priority over a channel group, and a group over an
    image with a generated name. The pass with lower priority gets a number, as in "RGB#2".
    """
    passes = list(_all_passes(parts))
    wanted = [_full_name(parts, each) for each in passes]

    def name_priority(number: int) -> tuple[bool, bool]:
        layer = passes[number]
        has_generated_name = not layer.name and not _part_name(parts, layer)
        return has_generated_name, not _is_channel(parts, layer)

    names: dict[int, str] = {}
    taken: set[str] = set()
    reserved = set(wanted)
    for number in sorted(range(len(passes)), key=name_priority):
        name = wanted[number]
        if name in taken:
            numbered = (f"{wanted[number]}#{count}" for count in itertools.count(2))
            name = next(each for each in numbered if each not in taken and each not in reserved)
        names[number] = name
        taken.add(name)
    return {names[number]: layer for number, layer in enumerate(passes)}


def choose_pass(parts: Sequence[Part], wanted: str | None) -> Pass:
    """Returns the pass or channel called `wanted`, or the main image if `wanted` is None.

    An exact name has priority over an abbreviated or case-insensitive match.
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

    def full_names(name: str, layer: Pass) -> list[str]:
        return [name, layer.name] if layer.name else [name, _part_name(parts, layer)]

    def short_names(layer: Pass) -> list[str]:
        if layer.name or layer.role == "data":
            return [layer.name.rpartition(".")[2]]
        return [_UNNAMED, "RGBA"]

    def is_main_pass_of_named_part(layer: Pass, fold: Callable[[str], str]) -> bool:
        in_part = (each for each in passes.values() if each.shown[0].part == layer.shown[0].part)
        return fold(_part_name(parts, layer)) == fold(wanted) and layer == next(in_part)

    lower = wanted.lower()
    tests: list[Callable[[str, Pass], bool]] = [
        lambda name, layer: wanted in full_names(name, layer),
        lambda name, layer: is_main_pass_of_named_part(layer, str),
        lambda name, layer: (
            lower in map(str.lower, full_names(name, layer)) or wanted in short_names(layer)
        ),
        lambda name, layer: is_main_pass_of_named_part(layer, str.lower),
        lambda name, layer: lower in map(str.lower, short_names(layer)),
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
    """Yields every pass, and a separate pass for each channel left out of its layer's array."""
    for layer in passes_of(parts):
        yield layer
        in_array = view_of(parts, layer).channel_indices
        yield from (
            single_channel_pass(parts, p) for p in layer.channel_indices if p not in in_array
        )


def _is_channel(parts: Sequence[Part], layer: Pass) -> bool:
    first = channel_at(parts, layer.shown[0])
    return len(layer.channel_indices) == 1 and layer.name == text(first.name)


def _part_name(parts: Sequence[Part], layer: Pass) -> str:
    return parts[layer.shown[0].part].header.string(b"name")


def _full_name(parts: Sequence[Part], layer: Pass) -> str:
    words = dict.fromkeys([_part_name(parts, layer), layer.name])
    return ".".join(filter(None, words)) or _UNNAMED


class PassView(NamedTuple):
    """The channels of one OpenEXR part that are decoded together as one array."""

    channel_indices: tuple[ChannelIndex, ...]
    is_chroma: bool = False  # whether Y, RY and BY are converted to R, G and B

    @property
    def part(self) -> int:
        return self.channel_indices[0].part

    def dtype(self, parts: Sequence[Part]) -> str:
        """Returns the channels' common dtype, or else a dtype that holds all values exactly."""
        channels = [channel_at(parts, index) for index in self.channel_indices]
        types = {TYPES[channel.sample_type] for channel in channels}
        if "uint32" in types and not self.is_chroma:
            return "uint32" if len(types) == 1 else "float64"
        is_changed = self.is_chroma or any(channel.is_subsampled for channel in channels)
        return "float32" if is_changed or len(types) > 1 else types.pop()

    def shown_dtype(self, parts: Sequence[Part]) -> str:
        """Returns the dtype for generating the preview.

        Half floats stay float16, because converting chroma to float32 would take far more memory.
        """
        types = {TYPES[channel_at(parts, index).sample_type] for index in self.channel_indices}
        return "float16" if types == {"float16"} else "float32"


def view_of(parts: Sequence[Part], layer: Pass) -> PassView:
    """Returns the channels that make up a pass's array.

    Alpha is included if it has the same sample type. Full-resolution chroma channels are not
    converted to RGB, so they stay separate and exact.
    """
    is_subsampled = any(channel_at(parts, index).is_subsampled for index in layer.shown)
    if layer.role == "chroma" and is_subsampled:
        return PassView(layer.channel_indices, True)
    shown = layer.shown[:1] if layer.role == "chroma" else layer.shown
    if layer.alpha and len({channel_at(parts, p).sample_type for p in (*shown, layer.alpha)}) == 1:
        return PassView((*shown, layer.alpha))
    return PassView(shown)
