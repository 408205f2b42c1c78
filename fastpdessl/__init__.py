"""Fast semi-supervised learning on point clouds by p-Dirichlet energy minimisation.

The public interface is ``__all__`` and the modules ``datasets``, ``sklearn``, ``stats`` and ``graphlearning``.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._core import thread_limit as _thread_limit  # noqa: F401
from ._core.storage import BY_NAME as _stored  # noqa: F401
from ._legacy import OldModules as _OldModules

if TYPE_CHECKING:
    from . import datasets, graphlearning, sklearn, stats  # noqa: F401
    from ._continuum.energies import continuum_energy, discrete_energy, nonlocal_energy
    from ._continuum.field import Minimiser
    from ._continuum.nonlocal_model import solve_nonlocal
    from ._continuum.problem import ContinuumProblem
    from ._continuum.solve import solve_continuum
    from ._core.reporting import ConvergenceWarning
    from ._density.bspline import Density
    from ._density.kde import kde
    from ._density.spline import skde
    from ._drop_in.patches import patch
    from ._graph.energy import GraphEnergy
    from ._graph.epsilon import epsilon_graph, sigma_eta
    from ._learn.api import PreparedCloud, classify, load, prepare, regress
    from ._learn.graphs import GraphClassification, GraphSolution, classify_graph, knn_graph, solve_graph
    from ._learn.results import Classification, Regression

__version__ = "0.6.0"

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
    "_continuum.energies": "continuum_energy discrete_energy nonlocal_energy",
    "_continuum.field": "Minimiser",
    "_continuum.nonlocal_model": "solve_nonlocal",
    "_continuum.problem": "ContinuumProblem",
    "_continuum.solve": "solve_continuum",
    "_core.reporting": "ConvergenceWarning",
    "_density.bspline": "Density",
    "_density.kde": "kde",
    "_density.spline": "skde",
    "_drop_in.patches": "patch",
    "_graph.energy": "GraphEnergy",
    "_graph.epsilon": "epsilon_graph sigma_eta",
    "_learn.api": "PreparedCloud classify load prepare regress",
    "_learn.graphs": "GraphClassification GraphSolution classify_graph knn_graph solve_graph",
    "_learn.results": "Classification Regression",
}

_sys.meta_path.append(_OldModules())


def __getattr__(name: str) -> Any:
    if name in ("datasets", "graphlearning", "sklearn", "stats"):
        return _import_module(f"{__name__}.{name}")
    if not (home := next((home for home, names in _HOMES.items() if name in names.split()), None)):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(_import_module(f"{__name__}.{home}"), name)
    found.__module__ = __name__  # A pickle then names it as users do.
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__", "datasets"]
