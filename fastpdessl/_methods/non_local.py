"""The non-local method: the paper's model between the graph and the continuum."""

from .._continuum.non_local.solve import NonlocalSolver
from .._options.table import DENSITY, Options, group
from . import by_density
from .interface import Method, Outline


def _resolve_settings(outline: Outline, options: Options) -> by_density.Settings:
    solver = NonlocalSolver.of(options, outline.d)
    return by_density.Settings.of(outline, options, solver, solver.on_lattice.p)


NONLOCAL = Method(
    name="nonlocal",
    options=(*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps"),
    rank=lambda outline, options: 0,
    resolve_settings=_resolve_settings,
    fit=by_density.fit,
    on_box=True,
)
