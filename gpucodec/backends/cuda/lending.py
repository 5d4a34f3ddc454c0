"""Streams and coders are costly, and keep device memory. So they are lent, and never dropped."""

import collections
import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any

_idle: collections.defaultdict[Hashable, list[Any]] = collections.defaultdict(list)


@contextlib.contextmanager
def borrow(key: Hashable, make: Callable[[], Any]) -> Iterator[Any]:
    """Lends an idle item of that kind, or a new one.

    There are never more of a kind than were once in use at the same time.
    """
    idle = _idle[key]
    try:
        item = idle.pop()
    except IndexError:
        item = make()
    try:
        yield item
    finally:
        idle.append(item)
