"""The continuum and non-local methods: a box, a density and a field for each far part of the cloud."""

from functools import partial
from typing import Any

import numpy as np

from ..._continuum.domain import ContinuumSettings
from ..._continuum.nonlocal_model import NonlocalSolver
from ..._continuum.polynomials import evaluate
from ..._continuum.solve import ContinuumSolver, FieldSolver
from ..._continuum.weak import energy, kernels
from ..._core import checks
from ..._core.cache import Task
from ..._core.jit import tasks_of
from ..._core.labels import DENSE_CLASSES, Targets, merge
from ..._core.options import DENSITY, group
from ..._core.types import Array, DensityFunction, Report
from ..._density.bspline import Density
from ..._density.estimator import Estimator, for_solver
from ..._density.kde import parts_for
from ..._density.parts import Parts, nearest_boxes
from ..._graph.components import adopt_unreached
from ..._solvers import aggregation, cg, multigrid
from ..feature_spaces import Chart
from ..predictors import Predictor
from ..predictors.combined import ByPart, WithOutliers
from ..prepared import Prepared, kept
from . import Fitted, Learner, Problem

# A scan's bandwidth is fixed, in deviations of its features, since neighbours that share theirs mislead
# cross-validation.
_FEATURE_BANDWIDTH = 0.1
_INNER_CELLS = 256  # The labels of a part that lies within another count there once for each of so many cells an axis.
_NEAREST_OF = 2**16  # This many of the sample's points, at most, show which parts are nearest to each other.


def require_dense(problem: Problem) -> None:
    if problem.prepared.cloud.sparse:
        raise ValueError('sparse rows need method="poisson" or "graph"')
    if problem.labels.targets.columns > DENSE_CLASSES:
        raise ValueError(
            f"there are {problem.labels.targets.columns:,} classes, and the limit is {DENSE_CLASSES:,} unless"
            ' method="poisson" or "graph"; are these values to regress?'
        )


@kept
def parts_of(prepared: Prepared) -> Parts:
    return Parts.of(prepared.cloud)


def _parts(prepared: Prepared, box: Array | None, density: Estimator | DensityFunction) -> Parts:
    box = density.bounds if box is None and isinstance(density, Density) else box
    if isinstance(density, Estimator) and density.kernel.bandwidth is not None:
        return parts_for(prepared.cloud, box, density.kernel)
    return parts_of(prepared) if box is None else Parts.within(prepared.cloud, box)


def _densities(
    prepared: Prepared, parts: Parts, numbers: tuple[int, ...], rho: Estimator | DensityFunction, p: float
) -> dict[int, tuple[DensityFunction, Report]]:
    if not isinstance(rho, Estimator):
        return dict.fromkeys(numbers, (rho, rho.report if isinstance(rho, Density) else {"bandwidth": None}))
    if isinstance(prepared.space, Chart):
        return {
            k: (found, found.estimate.report) for k, found in prepared.space.densities(rho, parts, numbers, p).items()
        }
    return {k: (found, found.report) for k, found in rho.on_support(parts, numbers).items()}


def _labels_by_part(parts: Parts, points: Array, targets: Targets) -> dict[int, tuple[Array, Targets]]:
    """The labels of each part that has any: those nearest to it, and those of other parts that it surrounds."""
    owner, found = nearest_boxes(points, parts.extents), {}
    for number in np.unique(owner).tolist():
        box, own = parts.each[number].box, owner == number
        rows = np.flatnonzero(own | ~checks.outside(points, box))
        cells = np.floor((points[rows] - box[:, 0]) / np.ptp(box, axis=1).max() * _INNER_CELLS)
        first, means, _ = merge(np.c_[np.where(own[rows], rows, -1), cells], targets[rows], quiet=True)
        found[number] = points[rows[first]], means
    return found


def _solve(
    solver: FieldSolver, rho: DensityFunction, box: Array, points: Array, targets: Targets
) -> tuple[Predictor, Report]:
    outlier = checks.outside(points, box)
    if outlier.all():  # Only outliers are labelled, so each is moved to the nearest point of the box.
        inner = merge(np.clip(points, *box.T), targets, quiet=True)
        field, report = solver(rho, box, np.clip(points[inner.first], *box.T), inner.targets)
    else:
        field, report = solver(rho, box, points[~outlier], targets[~outlier])
    return WithOutliers(field, points[outlier], targets[outlier].dense()) if outlier.any() else field, report


def _by_part(parts: Parts, answers: dict[int, Predictor | Array]) -> Predictor:
    """A part with no label takes the value at the nearest point of one that has labels, as a piece of a graph does.

    One that surrounds a labelled part is a scatter of outliers, each of which follows the part nearest to it.
    """
    labelled = sorted(answers)
    known = ByPart(parts.extents[labelled], [answers[k] for k in labelled])
    centres = parts.extents[labelled].mean(axis=2)
    numbers = [k for k, part in enumerate(parts.each) if k in answers or checks.outside(centres, part.box).all()]
    if len(numbers) == len(labelled):
        return known if len(labelled) > 1 else known.parts[0]
    samples = [parts.each[k].sample.points for k in numbers]
    samples = [sample[:: len(sample) * len(numbers) // _NEAREST_OF + 1] for sample in samples]
    points, number = checks.frozen(np.vstack(samples)), np.repeat(numbers, list(map(len, samples)))
    lost, nearest = adopt_unreached(number, ~np.isin(number, labelled), points)
    bare, first = np.unique(number[lost], return_index=True)
    answers = answers | dict(zip(bare.tolist(), known.values(checks.frozen(points[nearest[first]])), strict=True))
    return ByPart(parts.extents[numbers], [answers[k] for k in numbers])


def _together(reports: list[Report]) -> Report:
    """The first solve's report, with the totals and the worst figures of them all."""
    joins: dict[str, Any] = {
        "converged": all,
        "steps": sum,
        "unknowns": sum,
        "energy": sum,
        "residual": max,
        "accuracy": max,
    }
    return reports[0] | {
        key: join(report[key] for report in reports) for key, join in joins.items() if key in reports[0]
    }


def on_flat_map(problem: Problem) -> Problem:
    """A box needs a flat space, so the points of a curved one are put on its chart."""
    return problem.moved(problem.prepared.on_chart()) if problem.prepared.on_chart else problem


def _fit_parts(problem: Problem, solver: FieldSolver, p: float) -> Fitted:
    require_dense(problem)
    prepared, options, watch = problem.prepared, problem.options, problem.watch
    if prepared.is_scan and options.bandwidth is None and not callable(options.density):
        options = options.but(bandwidth=_FEATURE_BANDWIDTH)
    density = for_solver(options, prepared.dimension)
    first, targets, _ = merge(problem.points, problem.labels.targets)
    if options.bounds is not None:
        checks.require_inside(problem.points, options.bounds, problem.labels.rows)
    parts = prepared.parts(_parts, partial(_parts, prepared, options.bounds, density))
    labels = _labels_by_part(parts, problem.points[first], targets)
    watch.lap("bounds")

    # Where a part's labels agree, their value is its answer. One part is solved in any case, for the report.
    by_size = sorted(labels, key=lambda k: -parts.each[k].n)
    numbers = tuple(k for k in by_size if np.ptp(labels[k][1].index)) or (by_size[0],)
    densities = prepared.parts((_densities, numbers), partial(_densities, prepared, parts, numbers, density, p))
    watch.lap("density")

    answers: dict[int, Predictor | Array] = {k: given[:1].dense()[0] for k, (_, given) in labels.items()}
    reports = []
    for k in numbers:
        (rho, about), box = densities[k], parts.each[k].box
        answers[k], report = _solve(solver, rho, box, *labels[k])
        reports.append(report | about | {"bounds": box.tolist()})
    predictor = _by_part(parts, answers)
    watch.lap("solve")
    return Fitted(predictor, _together(reports) | ({"parts": len(parts.each)} if len(parts.each) > 1 else {}))


def _fit_continuum(problem: Problem) -> Fitted:
    settings = ContinuumSettings.of(problem.options, problem.prepared.dimension)
    return _fit_parts(problem, ContinuumSolver(settings), settings.p)


def _last_kernels(problem: Problem) -> list[Task]:
    finest = kernels.patch_systems.task({1: 1, 2: 9, 3: 8}[problem.prepared.dimension])
    return [
        *tasks_of(energy, cg, aggregation, multigrid),
        finest,
        evaluate.task(problem.prepared.dimension, 1),
    ]


_CONTINUUM_OPTIONS = (*group(DENSITY), "tol", "scheme", "nodes", "floor", "max_unknowns", "max_steps")
CONTINUUM = Learner(
    "continuum",
    _fit_continuum,
    options=_CONTINUUM_OPTIONS,
    adapt=on_flat_map,
    last_kernels=_last_kernels,
    less_memory="raise `tol` or lower `max_unknowns`, for a smaller mesh",
)


def _fit_nonlocal(problem: Problem) -> Fitted:
    solver = NonlocalSolver.of(problem.options, problem.prepared.dimension)
    return _fit_parts(problem, solver, solver.on_lattice.p)


_NONLOCAL_OPTIONS = (*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps")
NONLOCAL = Learner(
    "nonlocal",
    _fit_nonlocal,
    options=_NONLOCAL_OPTIONS,
    adapt=on_flat_map,
    less_memory="raise `epsilon`, for a smaller lattice",
)
