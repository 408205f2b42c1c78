"""Which learners suit a problem. The labels then weigh them."""

from functools import partial

from .._continuum.weak.many_classes import MANY
from .._core.cache import expect
from .._core.labels import DENSE_CLASSES
from .._core.reporting import warn
from .folds import FEWEST
from .learners import Learner, Problem
from .learners.continuum import CONTINUUM, NONLOCAL
from .learners.graph import GRAPH
from .learners.kriging import KRIGING
from .learners.poisson import FIRST_TRY, LAPLACE, POISSON, POISSON_TO_WEIGH, keeps_few_scores
from .learners.ridge import RIDGES, SMOOTHED_RIDGE, stays_sparse
from .learners.surrogate import cross_validate
from .prepared import LOW_DIMENSION
from .stack import validation_score

METHODS = {method.name: method for method in (CONTINUUM, GRAPH, POISSON, NONLOCAL, KRIGING)}
"""The learners that users can name."""
_COSTLY_CLASSES = 160  # From about here, a score for every class costs three times as much as the graph.
# On a user's graph, Laplace learning gained nothing with fewer of the nodes labelled, or fewer labels a class.
_MANY_LABELS, _A_CLASS = 0.004, 5
_SHEET = 2  # On a sheet, p = 3 exceeds the dimension, and the graph method has no spikes.


def _crossover(problem: Problem, most_labels: int) -> float:
    """The continuum takes over from the graph at this many points; docs/methods.md has the measurements.

    Each of many classes is solved only near its own labels, so only those count.
    """
    columns = problem.labels.targets.columns
    labels = max(len(problem.labels.rows), most_labels) / (columns if columns > MANY else 1)
    return {1: 0, 2: 4500 * labels**0.4, 3: 2 * 10**6}[problem.prepared.dimension]


def _method(problem: Problem, most_labels: int) -> Learner:
    """The method that was named, or else the best of those that take every option that was named."""
    options, prepared = problem.options, problem.prepared
    cloud, d, many_classes = prepared.cloud, prepared.dimension, problem.labels.targets.columns > DENSE_CLASSES
    names_an_energy = options.p or options.weights or options.epsilon or options.eta
    preferred = [GRAPH, CONTINUUM, NONLOCAL]
    if options.method != "auto":
        preferred = [METHODS[options.method]]
    else:
        in_a_box = 0 < d <= 3 and prepared.fits_a_box and not (cloud.sparse or many_classes) and (options.p or 4) > d
        if in_a_box and (prepared.is_scan or not cloud.local or cloud.n >= _crossover(problem, most_labels)):
            preferred.insert(0, CONTINUUM)
        spikes = many_classes or prepared.graph or (d > 3 and prepared.intrinsic > _SHEET)
        if problem.labels.classes and not names_an_energy and spikes:
            preferred.insert(0, POISSON)
    method = next((m for m in preferred if set(options.named) <= set(m.options)), preferred[0])
    if foreign := [name for name in options.named if name not in method.options]:
        homes = " or ".join(repr(other.name) for other in METHODS.values() if foreign[0] in other.options)
        raise ValueError(
            f"{', '.join(foreign)}: not an option of method={method.name!r}, which takes"
            f" {', '.join(method.options) or 'none of its own'}; {foreign[0]} belongs to method={homes}"
        )
    return method


def is_kriged(problem: Problem) -> bool:
    """Whether a scan goes to its own learners, which take no option of a p-Dirichlet minimiser."""
    options = problem.options
    named = options.method not in ("auto", "kriging") or options.named or options.p or options.bounds is not None
    return not named and problem.labels.targets.columns <= DENSE_CLASSES


def select(problem: Problem, most_labels: int = 0) -> list[Learner]:
    """The first learner is the method that the report describes.

    Several columns of values share one method, which the one with the ``most_labels`` chooses.
    """
    options = problem.options
    if problem.prepared.dimension > LOW_DIMENSION:  # Choosing starts with a search, which is slow to compile.
        expect(partial((POISSON if problem.labels.classes else GRAPH).last_kernels, problem))
    method = _method(problem, most_labels)
    if method is KRIGING and options.p:
        warn("p is left out, since method='kriging' minimises no p-Dirichlet energy")
    if options.method != "auto" or options.p or not len(problem.folds.validation):
        return [method]
    if problem.labels.classes:
        if method is not POISSON or keeps_few_scores(problem):
            return [method]
        if problem.prepared.graph:
            enough = max(_MANY_LABELS * problem.prepared.cloud.n, _A_CLASS * problem.labels.targets.columns)
            many = len(problem.labels.rows) > enough and len(problem.folds.validation) >= FEWEST
            return [POISSON_TO_WEIGH, LAPLACE] if many else [method]
        first = [FIRST_TRY] * (problem.labels.targets.columns > _COSTLY_CLASSES and problem.labels.priors is None)
        return [*first, POISSON_TO_WEIGH, *RIDGES] + [SMOOTHED_RIDGE] * (not stays_sparse(problem))
    # Whoever tunes the density, the graph or the solver is asking for that minimiser.
    if set(options.named) - {"sample"} or problem.prepared.is_scan or len(problem.folds.validation) < FEWEST:
        return [method]
    return (
        [method, KRIGING]
        if problem.prepared.dimension <= LOW_DIMENSION and not problem.prepared.cloud.sparse
        else [method, *RIDGES]
    )


def stop_early(problem: Problem, learners: list[Learner]) -> list[Learner]:
    """A cheap first try runs alone if enough of the held-out labels are right. Otherwise the others replace it."""
    first, *others = learners
    if not first.stop_early_at:
        return learners
    fitted = first.run(problem)
    enough = validation_score(problem.folds, cross_validate(problem, fitted)) >= first.stop_early_at
    return [first.with_result(fitted)] if enough else others
