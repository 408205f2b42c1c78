"""Work that is done when first needed, and then kept. A forked child never waits for its parent's threads."""

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

from .storage import stored
from .types import State

T = TypeVar("T")


@stored("once")
class Once:
    """``once(key, make)`` calls ``make`` for the first caller with that key, and other threads wait for it.

    A failure keeps nothing, and neither does a pickle.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def lock(self, key: Hashable) -> threading.Lock:
        """Each process has its own."""
        return self._locks.setdefault((os.getpid(), key), threading.Lock())

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            with self.lock(key):
                if key not in self._made:
                    self._made[key] = make()
        return self._made[key]

    def _state(self) -> State:
        return {"_made": {}, "_locks": {}}


if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.12's version. The one in 3.11 has one lock for all instances, which a fork can leave locked."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))
