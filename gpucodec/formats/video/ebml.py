"""Reads and writes EBML (RFC 8794), whose elements each have an ID ("tag"), a size and a body."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

MAGIC = b"\x1a\x45\xdf\xa3"
UNKNOWN_SIZE = (1 << 56) - 1

Read = Callable[[int, int], bytes]  # takes an offset and a length


def opening(tag: int, size: int, width: int = 0) -> bytes:
    """Encodes an EBML element's ID and size.

    The size takes `width` bytes, or the fewest possible.
    """
    width = width or -(-(size + 1).bit_length() // 7)
    return tag.to_bytes(-(-tag.bit_length() // 8)) + (size | 1 << 7 * width).to_bytes(width)


def element(tag: int, *contents: bytes | int) -> bytes:
    """Encodes a complete EBML element whose body concatenates bytes and unsigned integers."""
    body = b"".join([_uint(each) if isinstance(each, int) else each for each in contents])
    return opening(tag, len(body)) + body


def uint_element(tag: int, number: int) -> bytes:
    body = _uint(number)
    return opening(tag, len(body)) + body


def _uint(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8 or 1)


class FramingError(Exception):
    """The bytes at offset `at` are not the expected EBML. `is_cut` indicates truncation."""

    def __init__(self, at: int, is_cut: bool = False) -> None:
        self.at = at
        self.is_cut = is_cut


class Element(NamedTuple):
    """The ID and byte range of one EBML element."""

    tag: int
    at: int  # the offset of the element's ID
    start: int  # the offset of the element's body
    end: int  # equal to `start` if the size is unknown
    is_open: bool = False  # whether the element has an unknown size


def read_vint(data: bytes, at: int) -> tuple[int, int]:
    """Decodes an EBML variable-length integer, and returns its value and width (9 if invalid)."""
    width = 9 - data[at].bit_length() if at < len(data) else 9
    if width > 8 or at + width > len(data):
        return 0, 9
    return int.from_bytes(data[at : at + width]) & (1 << 7 * width) - 1, width


class Document:
    """Reads EBML elements from a file on demand, and raises `FramingError` on malformed data."""

    def __init__(self, read: Read, size: int) -> None:
        self.read = read
        self.size = size

    def element_at(self, at: int) -> Element:
        """Reads the element header at offset `at`. The body may extend past the end of the file."""
        head = self.read(at, 12).ljust(18, b"\xff")
        tag_width = read_vint(head, 0)[1]
        size, width = read_vint(head, tag_width)
        if tag_width > 4 or width > 8:
            raise FramingError(at)
        start = at + tag_width + width
        tag = int.from_bytes(head[:tag_width])
        if start > self.size:
            raise FramingError(at, is_cut=True)
        if size == (1 << 7 * width) - 1:
            return Element(tag, at, start, start, is_open=True)
        return Element(tag, at, start, start + size)

    def check_bounds(self, element: Element, limit: int) -> None:
        """Checks that the element has a known size and ends at or before offset `limit`."""
        if element.is_open or element.end > limit:
            raise FramingError(element.at, is_cut=element.end > limit >= self.size)

    def children(self, parent: Element) -> Iterator[Element]:
        at = parent.start
        limit = min(parent.end, self.size)
        while at < parent.end:
            child = self.element_at(at)
            self.check_bounds(child, limit)
            at = child.end
            yield child

    def all(self, parent: Element, tag: int) -> Iterator[Element]:
        return (child for child in self.children(parent) if child.tag == tag)

    def fields(self, parent: Element | None) -> "Fields":
        children = self.children(parent) if parent else ()
        return Fields(self, {child.tag: child for child in children})

    def body(self, element: Element, max_bytes: int = 64) -> bytes:
        return self.read(element.start, min(element.end - element.start, max_bytes))


class Fields(NamedTuple):
    """The children of an EBML element by ID, with accessors for their values."""

    document: Document
    children: dict[int, Element]

    def data(self, tag: int, max_bytes: int = 64) -> bytes:
        return self.document.body(self.children[tag], max_bytes) if tag in self.children else b""

    def text(self, tag: int) -> bytes:
        return self.data(tag).partition(b"\0")[0]

    def number(self, tag: int, default: int = 0) -> int:
        data = self.data(tag, 8)
        return int.from_bytes(data) if data else default
