"""The Poisson method, for classes. In high dimension a p-Dirichlet minimiser spikes at each label; this does not."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.jit import tasks_of
from .._base.types import Array, Report
from .._gate.labels import DENSE_CLASSES, Targets
from .._graph import traversal
from .._graph.many_classes import sparse_poisson
from .._graph.poisson import PoissonSettings, PoissonSystem, poisson_scores
from .._graph.top_scores import Scores, as_dense
from .._solvers import block_cg
from .interface import Fitted, Job, Learner
from .on_graph import OPTIONS, LabelledGraph

# Under auto, each node keeps only its best scores from this many classes, if all would take over half a gigabyte.
_MANY_CLASSES = 256
_MANY_SCORES = 2**26
_TOL = 3e-3  # Beside other learners, the error that this leaves changes next to no label.


def keeps_few_scores(job: Job) -> bool:
    classes = job.targets.columns
    nodes = min(job.cloud.n, job.options.sample or job.cloud.n)
    large = job.options.method == "auto" and classes > _MANY_CLASSES and classes * nodes > _MANY_SCORES
    return classes > DENSE_CLASSES or (large and job.priors is None)


def _refitted(job: Job, on: LabelledGraph, solve: Callable[[Array, Targets], tuple[Scores, Report]]) -> Array:
    """The held-out log-odds, from a new solve for each fold."""
    held = np.empty((len(job.tried), job.targets.columns))
    for fold, known in job.folds():
        known = np.unique(on.position[known])
        scores = solve(on.labelled[known], on.targets[known])[0]
        held[fold] = np.nan_to_num(as_dense(scores[on.labelled[on.position[job.tried[fold]]]]))
    with np.errstate(divide="ignore"):
        return np.log(held)


def _alone(job: Job) -> Fitted:
    if not job.classes:
        raise ValueError('method="poisson" is for classes; for values, use method="graph"')
    settings = PoissonSettings.of(job.options)
    on = LabelledGraph(job, 2.0)
    solve = partial(sparse_poisson if keeps_few_scores(job) else poisson_scores, on.graph, settings=settings)
    scores, report = solve(on.labelled, on.targets)
    return on.fitted(scores, report, partial(_refitted, job, on, solve))


def _to_weigh(job: Job) -> Fitted:
    """A class with no label in a component gets the lowest score there is, so that other learners can overrule it."""
    on = LabelledGraph(job, 2.0)
    settings = PoissonSettings.of(job.options.but(tol=job.options.tol or _TOL))
    system = PoissonSystem(on.graph, on.labelled, settings)
    u, held, outcomes = system.log_odds(on.targets, on.position[job.tried] if job.patches is None else None)
    lowest = u.min(where=u > -np.inf, initial=0)
    if job.patches is not None:  # These log-odds have no common level, so the range of u bounds them.
        held, lowest_held = _refitted(job, on, partial(poisson_scores, on.graph, settings=settings)), lowest - u.max()
    else:
        lowest_held = lowest
    scores = system.in_given_order(np.maximum(u, lowest, out=u))
    return on.fitted(scores, system.report(outcomes), partial(np.maximum, held, lowest_held))


POISSON = Learner(
    "poisson",
    _alone,
    options=(*OPTIONS, "tol", "max_steps"),
    on="graph",
    last_kernels=lambda job: [*tasks_of(traversal, block_cg), block_cg.multiply.task(block_cg.MAX_COLUMNS)],
)
POISSON_TO_WEIGH = POISSON._replace(fit=_to_weigh, prior=4.0)
