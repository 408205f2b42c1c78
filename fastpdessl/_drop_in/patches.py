"""Make the originals' own classes and functions fast.

A method is replaced on its class, and a function gets new code, so names that were imported earlier are reached too.
A library that is not loaded yet is patched when the program imports it. Nothing of ours is left in an instance.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from threading import local
from types import FunctionType, ModuleType
from typing import Any, cast

from .overlay import trying

# For each module: the name of a method or function, and where its fast form is within this package.
_TARGETS = {
    "scipy.stats._kde": {
        "gaussian_kde.evaluate": "_drop_in.densities.evaluate",
        "gaussian_kde.__call__": "_drop_in.densities.evaluate",
        "gaussian_kde.logpdf": "_drop_in.densities.logpdf",
    },
    "sklearn.neighbors._kde": {"KernelDensity.score_samples": "_drop_in.densities.score_samples"},
    "sklearn.semi_supervised._label_propagation": {
        "LabelPropagation.fit": "sklearn._fit_original",
        "LabelSpreading.fit": "sklearn._fit_original",
        "BaseLabelPropagation.predict_proba": "sklearn._predict_original",
    },
    "graphlearning.graph": {
        "graph.__ccode_init__": "_drop_in.learners.list_edges",
        "graph.plaplace": "_drop_in.learners.plaplace",
        "graph.amle": "_drop_in.learners.amle",
    },
    "graphlearning.ssl": {
        "ssl.volume_label_projection": "_drop_in.learners.volume_label_projection",
        "laplace._fit": "_drop_in.learners.laplace",
        "poisson._fit": "_drop_in.learners.poisson",
        "plaplace.fit": "_drop_in.learners.fit_plaplace",
        "amle.fit": "_drop_in.learners.fit_amle",
    },
    "graphlearning.weightmatrix": {
        name: f"graphlearning.weightmatrix.{name}" for name in ("knn", "knnsearch", "epsilon_ball")
    },
}


def _call_fast(home: str, /, *given: Any, **named: Any) -> Any:
    module, _, name = home.rpartition(".")
    return getattr(import_module(f"fastpdessl.{module}"), name)(*given, **named)


def _patch_method(owner: type, name: str, fast: Callable[..., Any], undo: ExitStack) -> None:
    if name in vars(owner):
        undo.callback(setattr, owner, name, vars(owner)[name])
    else:
        undo.callback(delattr, owner, name)
    setattr(owner, name, trying(fast, getattr(owner, name)))


def _forward(*given: Any, _fast: Any = None, **named: Any) -> Any:
    """The code of a patched function. It reads no global name, since it runs in that function's module."""
    return _fast(*given, **named)


def _patch_function(function: Any, fast: Callable[..., Any], undo: ExitStack) -> None:
    copy = FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__kwdefaults__ = function.__kwdefaults__
    for name, value in {"__code__": _forward.__code__, "__kwdefaults__": {"_fast": fast}}.items():
        undo.callback(setattr, function, name, getattr(function, name))
        setattr(function, name, value)
    for name in ("_original", "__wrapped__"):
        undo.callback(delattr, function, name)
        setattr(function, name, copy)


def _patch_module(module: ModuleType, undo: ExitStack) -> None:
    """What another version of the library lacks, or what is patched already, is passed over."""
    for target, home in _TARGETS[module.__name__].items():
        owner_name, _, name = target.rpartition(".")
        owner = getattr(module, owner_name, None) if owner_name else module
        if (found := getattr(owner, name, None)) is None or hasattr(found, "_original"):
            continue
        if isinstance(owner, type):
            _patch_method(owner, name, partial(_call_fast, home), undo)
        elif isinstance(found, FunctionType) and not found.__closure__:
            _patch_function(found, partial(_call_fast, home), undo)


class _OnImport:
    """A finder that lets the others find a module, and patches it once it has run."""

    def __init__(self, names: Sequence[str], undo: ExitStack) -> None:
        self._names, self._undo, self._asking = names, undo, local()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._names or getattr(self._asking, "others", False):
            return None
        self._asking.others = True
        try:
            spec = find_spec(name)
        finally:
            self._asking.others = False
        if spec and spec.loader:
            spec.loader = cast(Any, _Patching(spec.loader, self._undo))
        return spec


class _Patching:
    """A loader that patches the module after its own loader has run it."""

    def __init__(self, loader: Any, undo: ExitStack) -> None:
        self._loader, self._undo = loader, undo

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _patch_module(module, self._undo)


def patch_libraries(*libraries: str) -> ExitStack:
    undo = ExitStack()
    names = [name for name in _TARGETS if name.partition(".")[0] in libraries]
    for name in names:
        if name in sys.modules:
            _patch_module(sys.modules[name], undo)
    finder: Any = _OnImport([name for name in names if name not in sys.modules], undo)
    sys.meta_path.insert(0, finder)
    undo.callback(_remove, finder)
    return undo


def _remove(finder: Any) -> None:
    with suppress(ValueError):  # The program may have replaced the list.
        sys.meta_path.remove(finder)


def patch() -> AbstractContextManager[Any]:
    """Make SciPy, scikit-learn and GraphLearning themselves as fast as the drop-ins.

    It holds for every thread, whichever of them are installed and whenever they are imported, and it imports none of
    them. What a patched program pickles opens without this package.

    Returns
    -------
    context manager
        It undoes the change at the end of a ``with``. Without one, the change lasts.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> x = np.linspace(0, 1, 5001)
    >>> with patch():
    ...     stats.gaussian_kde(x)(x)[[0, 2500]].round(2)
    array([0.5, 1. ])
    """
    return patch_libraries("scipy", "sklearn", "graphlearning")
