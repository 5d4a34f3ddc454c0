"""The names of an OpenEXR file's passes, and which pass a caller's name means."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from . import contents, layers
from .header import text
from .layers import Pass
from .levels import Part

_UNNAMED = "RGB"  # what we call the picture of a part that has no name, if its channels have none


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


def choose(parts: Sequence[Part], wanted: str | None) -> Pass:
    """Returns the pass or channel of that name, or with none the main picture.

    An exact name wins over a shortened one, or one in other letter case.
    """
    if wanted is None:
        return layers.layers_of(parts)[0]
    passes = passes_by_name(parts)
    if wanted in passes:
        return passes[wanted]
    choices = dict(passes)
    for layer in layers.layers_of(parts):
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
                matching.setdefault(layer.places, name)
        names = list(matching.values())
        if len(names) > 1:
            raise ValueError(f"the layer {wanted!r} is ambiguous; use one of {', '.join(names)}")
        if names:
            return choices[names[0]]
    raise ValueError(f"it has no layer {wanted!r}; it has {', '.join(passes)}")


def _all_passes(parts: Sequence[Part]) -> Iterator[Pass]:
    """Yields every pass. A channel that does not fit in its layer's array is a pass of its own."""
    for layer in layers.passes_of(parts):
        yield layer
        in_array = contents.view_of(parts, layer).places
        yield from (layers.lone_channel(parts, p) for p in layer.places if p not in in_array)


def _is_channel(parts: Sequence[Part], layer: Pass) -> bool:
    first = layers.channel_at(parts, layer.shown[0])
    return len(layer.places) == 1 and layer.name == text(first.name)


def _part_name(parts: Sequence[Part], layer: Pass) -> str:
    return parts[layer.shown[0].part].header.string(b"name")


def _full_name(parts: Sequence[Part], layer: Pass) -> str:
    words = dict.fromkeys([_part_name(parts, layer), layer.name])
    return ".".join(filter(None, words)) or _UNNAMED
