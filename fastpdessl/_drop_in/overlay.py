"""A module that has its own versions of a few names of another, and shares all the rest with it."""

import sys
from types import ModuleType
from typing import Any


def overlay(name: str, theirs: ModuleType) -> None:
    """Let the module ``name`` read and set the names that it lacks in ``theirs``, whose code reads them there."""

    class Overlay(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if not self._is_theirs(name):
                raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
            return getattr(theirs, name)

        def __setattr__(self, name: str, value: Any) -> None:
            ModuleType.__setattr__(theirs if self._is_theirs(name) else self, name, value)

        def __delattr__(self, name: str) -> None:
            ModuleType.__delattr__(theirs if self._is_theirs(name) else self, name)

        def _is_theirs(self, name: str) -> bool:
            return name in shared and name not in vars(self)

    shared = {name for name in vars(theirs) if name != "__path__"}
    sys.modules[name].__class__ = Overlay
