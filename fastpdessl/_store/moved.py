"""Where the classes in older pickles live now. A pickle names each class by the module that it had then."""

from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RETIRED = "_store.moved"
# Old module: {name: its module now}. Public functions are here too, since a pickled pipeline may hold one.
_MOVED = {
    "_checks": {"ConvergenceWarning": "_base.errors"},
    "_cloud": {"ArrayCloud": "_clouds.cloud", "Block": "_clouds.cloud"},
    "_continuum.collocation": {"TensorField": "_continuum.fields.tensor_field"},
    "_continuum.evaluation": dict.fromkeys(("Cusps", "Index"), "_continuum.fields.evaluation"),
    "_continuum.field": dict.fromkeys(("Field", "Minimiser"), "_continuum.fields.field"),
    "_continuum.nonlocal_model": {"solve_nonlocal": "_continuum.non_local.solve"},
    "_continuum.sparse_field": {"SparseField": "_continuum.fields.sparse_field"},
    "_continuum.tensor_field": {"TensorField": "_continuum.fields.tensor_field"},
    "_continuum.tree": {"Tree": "_continuum.fields.tree"},
    "_dask": {"DaskCloud": "_clouds.partitioned", "_visit": "_clouds.partitioned"},
    "_energies": dict.fromkeys(("continuum_energy", "discrete_energy", "nonlocal_energy"), "_continuum.energies"),
    "_eta": {"sigma_eta": "_graph.eta"},
    "_graph.build": {"knn_graph": "_learn.graphs", "epsilon_graph": "_graph.epsilon"},
    "_graph.energy": {"Evaluator": _RETIRED},
    "_graph.solve": dict.fromkeys(("GraphSolution", "solve_graph"), "_learn.graphs"),
    "_labels": {"Range": "_solvers.scaling"},
    "_learn.by_density": {"WithStrays": "_predictors.on_field"},
    "_learn.by_graph": {"Interpolant": "_predictors.on_nodes"},
    "_methods.calibration": {"Calibration": "_predictors.calibration"},
    "_methods.kriging": {"RadialSum": "_predictors.radial"},
    "_methods.on_field": dict.fromkeys(("Pinned", "WithStrays"), "_predictors.on_field"),
    "_methods.on_nodes": dict.fromkeys(("AtNodes", "Interpolant", "Nodes"), "_predictors.on_nodes"),
    "_neighbours": {"Neighbours": "_search.exact"},
    "_solvers.pinning": {"Pins": _RETIRED},
}


class Retired:
    """Holds the attributes of an object whose class is gone, for the ``__setstate__`` of its owner to read."""


def old_names(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module that once had other names."""

    def find(name: str) -> Any:
        if not (home := _MOVED[module.removeprefix("fastpdessl.")].get(name)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return Retired if home == _RETIRED else getattr(import_module(f"fastpdessl.{home}"), name)

    return find


class OldModules:
    """The last resort of ``import``: it makes a module that is gone when a pickle asks for it, and no other."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == "fastpdessl" and rest in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)
