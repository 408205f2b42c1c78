"""The continuum method: minimise the integral of |grad u|^p rho^2, for a density estimated from the points."""

from .._base.ahead import Task
from .._base.jit import tasks_of
from .._continuum.fields import evaluation
from .._continuum.settings import ContinuumSettings
from .._continuum.solve import ContinuumSolver
from .._continuum.weak import energy, kernels
from .._options.table import DENSITY, group
from .._solvers import aggregation, cg, smoothing
from . import on_box
from .interface import Fitted, Job, Learner


def _fit(job: Job) -> Fitted:
    settings = ContinuumSettings.of(job.options, job.d)
    return on_box.fit(job, ContinuumSolver(settings), settings.p, voids=True)


def _last_kernels(job: Job) -> list[Task]:
    finest = kernels.patch_systems.task({1: 1, 2: 9, 3: 8}[job.d])
    return [*tasks_of(energy, cg, aggregation, smoothing), finest, evaluation.evaluate.task(job.d, 1)]


_OPTIONS = (*group(DENSITY), "tol", "scheme", "nodes", "floor", "max_unknowns", "max_steps")
CONTINUUM = Learner("continuum", _fit, options=_OPTIONS, on="box", last_kernels=_last_kernels)
