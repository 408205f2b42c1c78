"""The non-local method: the paper's model between the graph and the continuum."""

from .._continuum.non_local.solve import NonlocalSolver
from .._options.table import DENSITY, group
from . import on_box
from .interface import Fitted, Learner, Problem


def _fit_nonlocal(problem: Problem) -> Fitted:
    solver = NonlocalSolver.of(problem.options, problem.prepared.dimension)
    return on_box._fit_parts(problem, solver, solver.on_lattice.p)


_NONLOCAL_OPTIONS = (*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps")
NONLOCAL = Learner(
    "nonlocal",
    _fit_nonlocal,
    options=_NONLOCAL_OPTIONS,
    adapt=on_box.on_flat_map,
    less_memory="raise `epsilon`, for a smaller lattice",
)
