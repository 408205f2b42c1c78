"""Which learners suit a job. The labels then weigh them."""

from .._base.errors import OptionError
from .._continuum.weak.many_classes import MANY
from .._gate.labels import DENSE_CLASSES
from .._methods.continuum import CONTINUUM
from .._methods.graph import GRAPH
from .._methods.interface import LOW_DIMENSION, Job, Learner
from .._methods.kriging import KRIGING
from .._methods.non_local import NONLOCAL
from .._methods.poisson import POISSON, POISSON_TO_WEIGH, keeps_few_scores
from .._methods.ridge import RIDGES, SMOOTHED_RIDGE
from .._methods.sketch import stays_sparse
from .weigh import FEWEST

METHODS = {method.name: method for method in (CONTINUUM, GRAPH, POISSON, NONLOCAL, KRIGING)}
"""The learners that users can name."""
_SHEET = 2  # On a sheet, p = 3 exceeds the dimension, and the graph method has no spikes.


def _crossover(job: Job) -> float:
    """The continuum takes over from the graph at this many points; docs/methods.md has the measurements.

    Each of many classes is solved only near its own labels, so only those count.
    """
    labels = max(len(job.rows), job.most_labels) / (job.targets.columns if job.targets.columns > MANY else 1)
    return {1: 0, 2: 4500 * labels**0.4, 3: 2 * 10**6}[job.d]


def _method(job: Job) -> Learner:
    """The method that was named, or else the best of those that take every option that was named."""
    options, cloud = job.options, job.cloud
    many_classes = job.targets.columns > DENSE_CLASSES
    names_an_energy = options.p or options.weights or options.epsilon or options.eta
    preferred = [GRAPH, CONTINUUM, NONLOCAL]
    if options.method != "auto":
        preferred = [METHODS[options.method]]
    else:
        fits_a_box = job.d <= 3 and job.flat and not many_classes and (options.p or 4) > job.d
        if fits_a_box and (job.of_scan or not cloud.local or cloud.n >= _crossover(job)):
            preferred.insert(0, CONTINUUM)
        if job.classes and not names_an_energy and (many_classes or (job.d > 3 and job.intrinsic > _SHEET)):
            preferred.insert(0, POISSON)
    method = next((m for m in preferred if set(options.named) <= set(m.options)), preferred[0])
    if foreign := [name for name in options.named if name not in method.options]:
        homes = " or ".join(repr(other.name) for other in METHODS.values() if foreign[0] in other.options)
        raise OptionError(
            f"{', '.join(foreign)}: not an option of method={method.name!r}, which takes"
            f" {', '.join(method.options) or 'none of its own'}; {foreign[0]} belongs to method={homes}"
        )
    return method


def is_kriged(job: Job) -> bool:
    """Whether a scan goes to its own learners, which take no option of a p-Dirichlet minimiser."""
    options = job.options
    named = options.method not in ("auto", "kriging") or options.named or options.p or options.bounds is not None
    return not named and job.targets.columns <= DENSE_CLASSES


def select(job: Job) -> list[Learner]:
    """The first learner is the method that the report describes."""
    options = job.options
    method = _method(job)
    if options.method != "auto" or options.p or not len(job.tried):
        return [method]
    if job.classes:
        if method is not POISSON or keeps_few_scores(job):
            return [method]
        return [POISSON_TO_WEIGH, *RIDGES] + [SMOOTHED_RIDGE] * (not stays_sparse(job))
    # Whoever tunes the density, the graph or the solver is asking for that minimiser.
    if set(options.named) - {"sample"} or job.of_scan or len(job.tried) < FEWEST:
        return [method]
    return [method, KRIGING] if job.d <= LOW_DIMENSION and not job.cloud.sparse else [method, *RIDGES]
