"""Where the classes in older pickles live now. A pickle names each class by the module that it had then."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Old module: {name: its module now}. Public functions are here too, since a pickled pipeline may hold one.
_MOVED = {
    "_checks": {"ConvergenceWarning": "_base.errors", "OptionError": "_base.errors"},
    "_cloud": {"ArrayCloud": "_clouds.cloud", "Block": "_clouds.cloud"},
    "_dask": {"DaskCloud": "_clouds.partitioned", "_visit": "_clouds.partitioned"},
    "_graph.build": {"knn_graph": "_learn.graphs", "epsilon_graph": "_graph.epsilon"},
    "_energies": dict.fromkeys(("continuum_energy", "discrete_energy", "nonlocal_energy"), "_continuum.energies"),
    "_eta": {"sigma_eta": "_graph.eta"},
    "_labels": {"Range": "_solvers.scaling"},
    "_learn.by_density": {"WithStrays": "_methods.on_field"},
    "_learn.by_graph": {"Interpolant": "_methods.on_nodes"},
    "_neighbours": {"Neighbours": "_search.exact"},
}


def _find(old: str, name: str) -> Any:
    if name not in _MOVED[old]:
        raise AttributeError(name)
    return getattr(import_module(f"fastpdessl.{_MOVED[old][name]}"), name)


def keep_old_names() -> None:
    """Put a stand-in where each old module was. It imports nothing until a pickle asks it for a class."""
    for old in _MOVED:
        module = sys.modules[f"fastpdessl.{old}"] = ModuleType(f"fastpdessl.{old}")
        vars(module)["__getattr__"] = partial(_find, old)
