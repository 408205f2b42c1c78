"""Fast semi-supervised learning on point clouds by p-Dirichlet energy minimisation.

The public interface is ``__all__`` and the modules ``datasets``, ``sklearn``, ``stats`` and ``graphlearning``.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._base import thread_limit as _thread_limit  # noqa: F401
from ._store.moved import OldModules as _OldModules

if TYPE_CHECKING:
    from . import datasets, graphlearning, sklearn, stats  # noqa: F401
    from ._base.errors import ConvergenceWarning
    from ._continuum.energies import continuum_energy, discrete_energy, nonlocal_energy
    from ._continuum.fields.field import Minimiser
    from ._continuum.non_local.solve import solve_nonlocal
    from ._continuum.problem import ContinuumProblem
    from ._continuum.solve import solve_continuum
    from ._density.bspline import Density
    from ._density.kde import kde
    from ._density.spline import skde
    from ._drop_in.patches import patch
    from ._graph.energy import GraphEnergy
    from ._graph.epsilon import epsilon_graph
    from ._graph.eta import sigma_eta
    from ._learn.api import PreparedCloud, classify, load, prepare, regress
    from ._learn.graphs import GraphClassification, GraphSolution, classify_graph, knn_graph, solve_graph
    from ._learn.results import Classification, Regression

__version__ = "0.5.0"

__all__ = [
    "Classification",
    "ContinuumProblem",
    "ConvergenceWarning",
    "Density",
    "GraphClassification",
    "GraphEnergy",
    "GraphSolution",
    "Minimiser",
    "PreparedCloud",
    "Regression",
    "classify",
    "classify_graph",
    "continuum_energy",
    "discrete_energy",
    "epsilon_graph",
    "kde",
    "knn_graph",
    "load",
    "nonlocal_energy",
    "patch",
    "prepare",
    "regress",
    "sigma_eta",
    "skde",
    "solve_continuum",
    "solve_graph",
    "solve_nonlocal",
]

# Each name loads on first use, so that `fastpdessl --help` need not wait for Numba and SciPy.
_HOMES = {
    "Classification": "_learn.results",
    "ContinuumProblem": "_continuum.problem",
    "ConvergenceWarning": "_base.errors",
    "Density": "_density.bspline",
    "GraphClassification": "_learn.graphs",
    "GraphEnergy": "_graph.energy",
    "GraphSolution": "_learn.graphs",
    "Minimiser": "_continuum.fields.field",
    "PreparedCloud": "_learn.api",
    "Regression": "_learn.results",
    "classify": "_learn.api",
    "classify_graph": "_learn.graphs",
    "continuum_energy": "_continuum.energies",
    "discrete_energy": "_continuum.energies",
    "epsilon_graph": "_graph.epsilon",
    "kde": "_density.kde",
    "knn_graph": "_learn.graphs",
    "load": "_learn.api",
    "nonlocal_energy": "_continuum.energies",
    "patch": "_drop_in.patches",
    "prepare": "_learn.api",
    "regress": "_learn.api",
    "sigma_eta": "_graph.eta",
    "skde": "_density.spline",
    "solve_continuum": "_continuum.solve",
    "solve_graph": "_learn.graphs",
    "solve_nonlocal": "_continuum.non_local.solve",
}

_sys.meta_path.append(_OldModules())


def __getattr__(name: str) -> Any:
    if name in ("datasets", "graphlearning", "sklearn", "stats"):
        return _import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "datasets"]
