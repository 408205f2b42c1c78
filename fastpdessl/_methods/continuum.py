"""The continuum method: minimise the integral of |grad u|^p rho^2, for a density estimated from the points."""

from .._base.ahead import Task
from .._base.jit import tasks_of
from .._continuum.fields import evaluation
from .._continuum.settings import ContinuumSettings
from .._continuum.solve import ContinuumSolver
from .._continuum.weak import energy, kernels
from .._gate.labels import DENSE_CLASSES
from .._options.table import DENSITY, Options, group
from .._solvers import aggregation, cg, smoothing
from . import by_density
from .interface import Method, Outline


def _crossover(d: int, labels: int) -> float:
    """It takes over from the graph at this many points; docs/methods.md has the measurements."""
    return {1: 0, 2: 4000 * labels**0.5, 3: 2 * 10**6}[d]


def _rank(outline: Outline, options: Options) -> int:
    possible = (
        outline.d <= 3
        and outline.flat
        and outline.classes <= DENSE_CLASSES
        and (options.p is None or options.p > outline.d)
    )
    return (
        3
        if possible
        and (outline.features or not outline.cloud.local or outline.cloud.n >= _crossover(outline.d, outline.labels))
        else 1
    )


def _resolve_settings(outline: Outline, options: Options) -> by_density.Settings:
    settings = ContinuumSettings.of(options, outline.d)
    return by_density.Settings.of(outline, options, ContinuumSolver(settings), settings.p)


def _last_kernels(outline: Outline) -> list[Task]:
    finest = kernels.patch_systems.task({1: 1, 2: 9, 3: 8}[outline.d])
    return [*tasks_of(energy, cg, aggregation, smoothing), finest, evaluation.evaluate.task(outline.d, 1)]


CONTINUUM = Method(
    name="continuum",
    options=(*group(DENSITY), "tol", "scheme", "nodes", "floor", "max_unknowns", "max_steps"),
    rank=_rank,
    resolve_settings=_resolve_settings,
    fit=by_density.fit,
    last_kernels=_last_kernels,
    on_box=True,
)
