"""Stand in front of another library's module or method, and leave to it all that is not sped up.

The compiled kernels take about half a second to load.
Calls go to the original until it would have spent as long as that, counting the call at hand. No script then loses
much, whatever it goes on to do. The work is counted and not timed, so a script takes the same way in every run.

Nothing that a drop-in imports before it asks here may import Numba.
"""

import sys
from collections.abc import Callable
from functools import wraps
from types import ModuleType
from typing import Any

_LOADING = 0.5
_spent = 0.0


def kernels_pay(seconds: float, least: float) -> bool:
    """``seconds`` is the original's time for this call, from its size. The kernels need ``least`` to gain on it."""
    global _spent
    if seconds < least:
        return False
    _spent += seconds
    return _spent >= _LOADING or "fastpdessl._core.jit" in sys.modules


def tree_seconds(n: int, d: int) -> float:
    """The time of one query to the k-d tree of SciPy or scikit-learn, as measured on normal clouds."""
    return min(1.5e-6 * 1.5 ** min(d, 50), 1e-9 * n * d)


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


def trying(fast: Callable[..., Any], method: Callable[..., Any]) -> Any:
    """The ``method``, which runs only if ``fast`` returns None for the same arguments."""

    @wraps(method)
    def tried(*given: Any, **named: Any) -> Any:
        found = fast(*given, **named)
        return method(*given, **named) if found is None else found

    vars(tried)["_original"] = method
    return tried


def original(function: Any) -> Any:
    """The library's own function or method, whether or not it is patched."""
    return getattr(function, "_original", function)
