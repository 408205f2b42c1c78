"""Work that is done when first needed, and then kept."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Once:
    """``once(key, make)`` calls ``make`` for the first caller with that key, and other threads wait for it.

    A failure keeps nothing, and neither does a pickle.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._made:
                    self._made[key] = make()
        return self._made[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, ()
