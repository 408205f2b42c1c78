"""The non-local method: the paper's model between the graph and the continuum."""

from .._continuum.non_local.solve import NonlocalSolver
from .._options.table import DENSITY, group
from . import on_box
from .interface import Fitted, Job, Learner


def _fit(job: Job) -> Fitted:
    solver = NonlocalSolver.of(job.options, job.d)
    return on_box.fit(job, solver, solver.on_lattice.p)


_OPTIONS = (*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps")
NONLOCAL = Learner("nonlocal", _fit, options=_OPTIONS, on="box")
