"""The continuum method: minimise the integral of |grad u|^p rho^2, for a density estimated from the points."""

from .._base.ahead import Task
from .._base.jit import tasks_of
from .._continuum.fields import evaluation
from .._continuum.settings import ContinuumSettings
from .._continuum.solve import ContinuumSolver
from .._continuum.weak import energy, kernels
from .._options.table import DENSITY, group
from .._solvers import aggregation, cg, multigrid
from . import on_box
from .interface import Fitted, Learner, Problem


def _fit_continuum(problem: Problem) -> Fitted:
    settings = ContinuumSettings.of(problem.options, problem.prepared.dimension)
    return on_box._fit_parts(problem, ContinuumSolver(settings), settings.p)


def _last_kernels(problem: Problem) -> list[Task]:
    finest = kernels.patch_systems.task({1: 1, 2: 9, 3: 8}[problem.prepared.dimension])
    return [
        *tasks_of(energy, cg, aggregation, multigrid),
        finest,
        evaluation.evaluate.task(problem.prepared.dimension, 1),
    ]


_CONTINUUM_OPTIONS = (*group(DENSITY), "tol", "scheme", "nodes", "floor", "max_unknowns", "max_steps")
CONTINUUM = Learner(
    "continuum",
    _fit_continuum,
    options=_CONTINUUM_OPTIONS,
    adapt=on_box.on_flat_map,
    last_kernels=_last_kernels,
    less_memory="raise `tol` or lower `max_unknowns`, for a smaller mesh",
)
