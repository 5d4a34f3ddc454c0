"""A lock and a cached property that a forked process can go on using."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


def after_fork(in_child: Callable[[], object]) -> None:
    """Registers a function to run in each forked process, on systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


class ForkSafeLock:
    """A reentrant lock that a forked process finds released.

    The thread that held an ordinary lock does not exist in the child, and would never release it.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # noqa: TID251
        _all_locks.add(self)

    def held(self) -> Any:
        """Returns the context manager that holds the lock."""
        return self._lock


_all_locks = weakref.WeakSet[ForkSafeLock]()


def _release_all() -> None:
    for lock in list(_all_locks):
        lock._lock = threading.RLock()  # noqa: TID251


after_fork(_release_all)


class cached_property(Generic[Value]):
    """Caches a property in its instance, without the lock of Python 3.11's `cached_property`.

    Two threads may both compute the value. Both then get the first result.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: object = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value: Value = vars(instance).setdefault(self._compute.__name__, self._compute(instance))
        return value
