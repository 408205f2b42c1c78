"""Fast semi-supervised learning on point clouds by p-Dirichlet energy minimisation.

The public interface is ``__all__`` and the modules ``fastpdessl.datasets`` and ``fastpdessl.sklearn``.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._checks import ConvergenceWarning
    from ._continuum.nonlocal_model import solve_nonlocal
    from ._continuum.solve import solve_continuum
    from ._density.kde import kde
    from ._density.spline import skde
    from ._energies import continuum_energy, discrete_energy, nonlocal_energy
    from ._eta import sigma_eta
    from ._graph.build import epsilon_graph, knn_graph
    from ._graph.energy import GraphEnergy
    from ._graph.solve import solve_graph
    from ._learn.api import classify, regress

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "GraphEnergy",
    "classify",
    "continuum_energy",
    "discrete_energy",
    "epsilon_graph",
    "kde",
    "knn_graph",
    "nonlocal_energy",
    "regress",
    "sigma_eta",
    "skde",
    "solve_continuum",
    "solve_graph",
    "solve_nonlocal",
]

# Each name loads on first use, so that `fastpdessl --help` need not wait for Numba and SciPy.
_HOMES = {
    "ConvergenceWarning": "_checks",
    "GraphEnergy": "_graph.energy",
    "classify": "_learn.api",
    "continuum_energy": "_energies",
    "discrete_energy": "_energies",
    "epsilon_graph": "_graph.build",
    "kde": "_density.kde",
    "knn_graph": "_graph.build",
    "nonlocal_energy": "_energies",
    "regress": "_learn.api",
    "sigma_eta": "_eta",
    "skde": "_density.spline",
    "solve_continuum": "_continuum.solve",
    "solve_graph": "_graph.solve",
    "solve_nonlocal": "_continuum.nonlocal_model",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "sklearn"):
        return _import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "datasets"]
