"""EBML (RFC 8794): elements that are each a tag, a size and a body."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

MAGIC = b"\x1a\x45\xdf\xa3"
UNKNOWN_SIZE = (1 << 56) - 1

Read = Callable[[int, int], bytes]  # takes an offset and a length


def opening(tag: int, size: int, width: int = 0) -> bytes:
    """Returns an element's tag and size. The size takes `width` bytes, or as few as it can."""
    width = width or -(-(size + 1).bit_length() // 7)
    return tag.to_bytes(-(-tag.bit_length() // 8)) + (size | 1 << 7 * width).to_bytes(width)


def element(tag: int, *contents: bytes | int) -> bytes:
    body = b"".join(
        each.to_bytes(-(-each.bit_length() // 8) or 1) if isinstance(each, int) else each
        for each in contents
    )
    return opening(tag, len(body)) + body


class FramingError(Exception):
    """The bytes from `at` on are not the EBML that was expected."""

    def __init__(self, at: int, is_cut: bool = False) -> None:
        self.at = at
        self.is_cut = is_cut


class Element(NamedTuple):
    """Where one element lies."""

    tag: int
    at: int  # where its tag lies
    start: int  # of its body
    end: int  # as `start` if its writer did not know the size
    is_open: bool = False  # its writer did not


def number_at(data: bytes, at: int) -> tuple[int, int]:
    """Returns a number of variable length, and that length: 9 if the bytes hold no such number."""
    width = 9 - data[at].bit_length() if at < len(data) else 9
    if width > 8 or at + width > len(data):
        return 0, 9
    return int.from_bytes(data[at : at + width]) & (1 << 7 * width) - 1, width


class Document:
    """Reads elements where they lie. Whatever is malformed is a `FramingError`."""

    def __init__(self, read: Read, size: int) -> None:
        self.read = read
        self.size = size

    def opening_at(self, at: int) -> Element:
        """Returns the element there. Its body may run past the end of the file."""
        head = self.read(at, 12).ljust(18, b"\xff")
        tag_width = number_at(head, 0)[1]
        size, width = number_at(head, tag_width)
        if tag_width > 4 or width > 8:
            raise FramingError(at)
        start = at + tag_width + width
        tag = int.from_bytes(head[:tag_width])
        if start > self.size:
            raise FramingError(at, is_cut=True)
        if size == (1 << 7 * width) - 1:
            return Element(tag, at, start, start, is_open=True)
        return Element(tag, at, start, start + size)

    def check_closed(self, element: Element, limit: int) -> None:
        """Checks that the element has a size, and ends by `limit`."""
        if element.is_open or element.end > limit:
            raise FramingError(element.at, is_cut=element.end > limit >= self.size)

    def children(self, parent: Element) -> Iterator[Element]:
        at = parent.start
        limit = min(parent.end, self.size)
        while at < parent.end:
            child = self.opening_at(at)
            self.check_closed(child, limit)
            at = child.end
            yield child

    def all(self, parent: Element, tag: int) -> Iterator[Element]:
        return (child for child in self.children(parent) if child.tag == tag)

    def fields(self, parent: Element | None) -> "Fields":
        children = self.children(parent) if parent else ()
        return Fields(self, {child.tag: child for child in children})

    def body(self, element: Element, most: int = 64) -> bytes:
        return self.read(element.start, min(element.end - element.start, most))


class Fields(NamedTuple):
    """An element's children, by their tags."""

    document: Document
    children: dict[int, Element]

    def data(self, tag: int, most: int = 64) -> bytes:
        return self.document.body(self.children[tag], most) if tag in self.children else b""

    def text(self, tag: int) -> bytes:
        return self.data(tag).partition(b"\0")[0]

    def number(self, tag: int, default: int = 0) -> int:
        data = self.data(tag, 8)
        return int.from_bytes(data) if data else default
