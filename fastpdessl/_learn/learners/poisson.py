"""The Poisson method, for classes. In high dimension a p-Dirichlet minimiser spikes at each label; this does not."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._core.cache import Task
from ..._core.jit import tasks_of
from ..._core.labels import DENSE_CLASSES, Targets, merge
from ..._core.types import Array, Report
from ..._graph import graph
from ..._graph.knn import fill_rows, weigh_shared
from ..._graph.laplacian import laplace_scores
from ..._graph.many_classes import Scores, as_dense, sparse_poisson
from ..._graph.poisson import PoissonSettings, PoissonSystem, poisson_scores
from ..._search import descent
from ..._solvers import block_cg
from ..folds import Folds, Split
from . import Fitted, Learner, Problem
from .graph import OPTIONS, LabelledGraph, sampled

# Under auto, each node keeps only its best scores from this many classes, if all would take over half a gigabyte.
_MANY_CLASSES = 256
_MANY_SCORES = 2**26
_TOL = 3e-3  # Beside other learners, the error that this leaves changes next to no label.
_LAPLACE_TOL = 1e-5  # The labels' penalties dominate the first residual, so this is about as strict.
_LEAST_SCORE = 0.01  # Laplace learning's scores below this are all alike.


def keeps_few_scores(problem: Problem) -> bool:
    classes = problem.labels.targets.columns
    nodes = min(problem.prepared.cloud.n, problem.options.sample or problem.prepared.cloud.n)
    large = problem.options.method == "auto" and classes > _MANY_CLASSES and classes * nodes > _MANY_SCORES
    return classes > DENSE_CLASSES or (large and problem.labels.priors is None)


def _refitted(folds: Folds, on: LabelledGraph, solve: Callable[[Array, Targets], tuple[Scores, Report]]) -> Array:
    """The held-out log-odds, from a new solve for each fold."""

    def of_split(split: Split) -> Array:
        nodes = on.labelled[on.position]
        first, targets, _ = merge(nodes[split.train], split.targets, quiet=True)
        return np.nan_to_num(as_dense(solve(nodes[split.train[first]], targets)[0][nodes[split.test]]))

    with np.errstate(divide="ignore"):
        return np.log(folds.predict(of_split))


def _alone(problem: Problem, *, few_scores: bool = False) -> Fitted:
    if not problem.labels.classes:
        raise ValueError('method="poisson" is for classes; for values, use method="graph"')
    settings = PoissonSettings.of(problem.options)
    on = LabelledGraph(problem, 2.0)
    solve = partial(
        sparse_poisson if few_scores or keeps_few_scores(problem) else poisson_scores, on.graph, settings=settings
    )
    scores, report = solve(on.labelled, on.targets)
    return on.fitted(scores, report, cache(partial(_refitted, problem.folds, on, solve)))


def _to_weigh(problem: Problem) -> Fitted:
    """A class with no label in a component gets the lowest score there is, so that other learners can overrule it."""
    on = LabelledGraph(problem, 2.0)
    settings = PoissonSettings.of(problem.options.but(tol=problem.options.tol or _TOL))
    system = PoissonSystem(on.graph, on.labelled, settings)
    folds = problem.folds
    u, held, outcomes = system.log_odds(on.targets, on.position[folds.validation] if folds.one_at_a_time else None)
    lowest = lowest_held = u.min(where=u > -np.inf, initial=0)
    if not folds.one_at_a_time:  # These log-odds have no common level, so the range of u bounds them.
        held, lowest_held = _refitted(folds, on, partial(poisson_scores, on.graph, settings=settings)), lowest - u.max()
    scores = system.in_given_order(np.maximum(u, lowest, out=u))
    return on.fitted(scores, system.report(outcomes), partial(np.maximum, held, lowest_held))


def _laplace(problem: Problem) -> Fitted:
    """The logarithms of the minimisers at p = 2, to be weighed with Poisson learning's log-odds."""
    on, settings = LabelledGraph(problem, 2.0), PoissonSettings.of(problem.options)

    def solve(labelled: Array, targets: Targets) -> tuple[Scores, Report]:
        system = on.graph.matrix(), on.graph.place(labelled), targets
        u, report = laplace_scores(*system, settings.tol or _LAPLACE_TOL, settings.max_steps, small=False)
        return on.graph.in_given_order(u + _LEAST_SCORE), report

    scores, report = solve(on.labelled, on.targets)
    return on.fitted(np.log(scores), report, cache(partial(_refitted, problem.folds, on, solve)))


def _last_kernels(problem: Problem) -> list[Task]:
    building = [*tasks_of(descent), weigh_shared.task(), fill_rows.task()]
    return [*building, *tasks_of(graph, block_cg), block_cg.multiply.task(block_cg.MAX_COLUMNS)]


POISSON = Learner(
    "poisson",
    _alone,
    options=(*OPTIONS, "tol", "max_steps"),
    adapt=sampled,
    last_kernels=_last_kernels,
)
POISSON_TO_WEIGH = POISSON._replace(fit=_to_weigh, prior=4.0)
LAPLACE = Learner("laplace", _laplace, 4.0, adapt=sampled)
FIRST_TRY = POISSON._replace(fit=partial(_alone, few_scores=True), stop_early_at=0.95)
"""Keeping few scores costs the same for any number of classes. If it is this often right, little is left to gain."""
