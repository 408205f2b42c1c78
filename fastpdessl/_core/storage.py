"""The one way to store a result, in a pickle or in a model file: each part as a name and a state.

The names and the keys of the states are the format. A class may move or change its own name at no cost, but if its
state changes, it needs a ``restore`` that takes the old keys too.
"""

import copyreg
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from importlib import import_module
from typing import Any, ClassVar, Self, TypeVar

from .types import Report, State

T = TypeVar("T")

STORED: dict[str, Any] = {}
"""The classes and functions that users may store, of the modules that are loaded, under their stored names."""
MODEL_PARTS: dict[str, Any] = {}
"""Those that a model file may hold. The ``restore`` of each that has a state checks it."""
_NAMES: dict[Any, str] = {}
# Importing these fills the tables. The lighter ones come first.
_HOMES = ("_density.kde", "_graph.energy", "_continuum.problem", "_learn.api", "_learn.graphs", "_core.dask_cloud")


def name_and_state(item: Any) -> tuple[str, State]:
    """The state is what the item's own ``_state`` gives, or else its attributes."""
    own = getattr(item, "_state", None) or getattr(item, "_asdict", None)
    return _NAMES[type(item)], own() if own else dict(vars(item))


def find(fits: Callable[[str, Any], bool]) -> Any:
    """The class or function that ``fits``, which takes its stored name and itself; or None."""
    for home in _HOMES:
        with suppress(ModuleNotFoundError):  # Dask is an extra.
            import_module(f"fastpdessl.{home}")
        if found := [kind for name, kind in list(STORED.items()) if fits(name, kind)]:
            return found[0]
    return None


class _ByName:
    """``fastpdessl._stored``, through which a pickle names each class and function without its module."""

    def __getattr__(self, wanted: str) -> Any:
        if wanted.startswith("_") or not (found := STORED.get(wanted) or find(lambda name, _: name == wanted)):
            raise AttributeError(f"this version of fastpdessl has no {wanted!r}; upgrade to open what holds one")
        return found


BY_NAME = _ByName()


def stored(name: str) -> Callable[[T], T]:
    """Let pickles hold a function, or instances of a class, under this name."""

    def register(kind: Any) -> Any:
        assert STORED.get(name, kind).__name__ == kind.__name__, f"{name!r} is taken"
        STORED[name], _NAMES[kind] = kind, name
        if isinstance(kind, type):
            copyreg.pickle(kind, lambda item: (restore, name_and_state(item)))
            kind.__setstate__ = _open_old_pickle  # type: ignore[attr-defined]
        else:
            kind.__module__, kind.__qualname__ = "fastpdessl", f"_stored.{name}"
        return kind

    return register


def model_part(name: str) -> Callable[[T], T]:
    """Let model files hold a class too."""
    return lambda kind: MODEL_PARTS.setdefault(name, stored(name)(kind))


@stored("restore")
def restore(name: str, state: State) -> Any:
    """The inverse of ``name_and_state``."""
    kind = getattr(BY_NAME, name)
    if hasattr(kind, "restore"):
        return kind.restore(**state)
    if issubclass(kind, tuple) or name in MODEL_PARTS:
        return kind(**state)
    vars(item := kind.__new__(kind)).update(state)
    return item


def _open_old_pickle(item: Any, state: State) -> None:
    """Only pickles of the releases up to 0.5.0 set a state so."""
    import_module("fastpdessl._legacy").set_old_state(item, state)


def summary(result: object, report: Report, *details: str) -> str:
    """What ran, on how many points and labels, and whether it converged."""
    ran = report["method"] + (f" at p={report['p']:g}" if report.get("p") else "")
    sizes = [f"{report[key]:,} {key}" for key in ("points", "labels") if key in report]
    ending = "converged" if report["converged"] else "not converged"
    return f"<{type(result).__name__}: {', '.join([ran, *sizes, *details, ending])}>"


class SharesItsFit:
    """A pickle leaves out what only ``suggest`` needs. A copy shares that with its original, as nothing changes it."""

    _SHARED: ClassVar[tuple[str, ...]]

    def __copy__(self) -> Self:
        vars(twin := object.__new__(type(self))).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(
            {name: deepcopy(value, memo) for name, value in vars(self).items() if name not in self._SHARED}
        )
        return twin


def old_name(name: str) -> Any:
    """The ``__getattr__`` of a module in which such pickles look for a name that it no longer has."""
    return import_module("fastpdessl._legacy").old_name(name)
