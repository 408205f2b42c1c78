"""The non-local method: the paper's model between the graph and the continuum."""

from .._continuum.non_local.solve import NonlocalSolver
from .._options.table import DENSITY, group
from . import on_box
from .interface import Fitted, Learner, Problem


def _fit(problem: Problem) -> Fitted:
    solver = NonlocalSolver.of(problem.options, problem.prepared.dimension)
    return on_box.fit(problem, solver, solver.on_lattice.p)


_OPTIONS = (*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps")
NONLOCAL = Learner(
    "nonlocal", _fit, options=_OPTIONS, adapt=on_box.on_flat_map, less_memory="raise `epsilon`, for a smaller lattice"
)
