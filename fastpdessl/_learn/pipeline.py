"""From points and labels to a model: select, fit, cross-validate, stack, calibrate.

Python, the command and ``classify_graph`` all come through ``solve``.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from .._base.ahead import compiling_ahead, expect
from .._base.errors import warn
from .._base.progress import Stopwatch
from .._base.threads import serial_blas
from .._base.types import Array, Report
from .._gate import checks
from .._gate.labels import Labels, agreed
from .._methods.interface import Fitted, Learner, Problem
from .._methods.on_graph import sampled
from .._methods.prepared import LOW_DIMENSION, Prepared
from .._methods.surrogate import cross_validate
from .._predictors.interface import Predictor
from .._predictors.on_field import Pinned
from .._scans.lattice import Unsuitable
from .._search.copies import first_copies
from .._search.exact import searchable
from . import scan
from .columns import ColumnFits
from .fit import Fit
from .model import Model
from .pose import pose
from .select import select
from .spaces import Spaces
from .stack import merit, stack, with_priors

Pipeline = Spaces  # Pickles of a PreparedCloud up to 0.4.0 name it so.


def solve(
    spaces: Spaces, problem: Problem, learners: list[Learner], about: Report, placed: Prepared | None = None
) -> Fit:
    """Fit the selected learners, and stack them by cross-validation. The ``Fit`` calibrates itself when asked.

    The model is for the problem's own space, unless it is ``placed`` in a wider one.
    """
    expect(partial(learners[0].last_kernels, problem))
    measured = problem.prepared
    if learners[0].on == "box" and measured.on_chart:
        problem = problem.moved(measured.on_chart())
    placed = placed or problem.prepared
    part = sampled(problem) if learners[0].on == "graph" else problem
    if learners[0].on != "box" and not measured.cloud.sparse:
        _check_unused_bounds(problem, learners[0])

    try:
        fits = [learners[0].fit(part)]
    except MemoryError as error:
        error.add_note(learners[0].less_memory)
        raise
    if learners[0].suffices:
        done = merit(part.folds, cross_validate(part, fits[0])) >= learners[0].suffices
        learners, fits = (learners[:1], fits) if done else (learners[1:], [])
    fits += [learner.fit(part) for learner in learners[len(fits) :]]
    fitted = fits[0] if len(fits) == 1 else stack(part, learners, fits, [cross_validate(part, fit) for fit in fits])
    if part is not problem:
        fitted = fitted._replace(at_nodes=None, at_rows=None, report=fitted.report | {"sample": part.prepared.cloud.n})
    if problem.labels.priors is not None:
        fitted = with_priors(fitted, problem.labels.priors, placed)

    problem.prepared.estimated_dimension()  # Calibration may need it after the caller has reused their array.
    report = fitted.report | about | {"points": spaces.cloud.n, "seconds": problem.watch.seconds}
    own = _at_own_rows(problem, fitted)
    model = Model(fitted.predictor, spaces.cloud.dimension, report, spaces.columns, own, placed.space)
    from_features = placed.is_scan and placed is problem.prepared
    guard = (lambda: None) if from_features else spaces.guard()
    return Fit(model, problem, fitted, placed, measured, spaces.cloud.n, guard)


def _check_unused_bounds(problem: Problem, learner: Learner) -> None:
    """The same call on more points would solve on the box, and refuse labels outside it."""
    if (box := problem.options.bounds) is not None and (outside := checks.outside(problem.points, box)).any():
        if outside.all():
            checks.require_inside(problem.points, box, problem.labels.rows)
        warn(f"{outside.sum():,} label(s) lie outside the bounds, which method={learner.name!r} does not use")


def _at_own_rows(problem: Problem, fitted: Fitted) -> Predictor:
    """Labelled rows keep their labels. Those that share a position, and not merely features or a node, share a mean."""
    at_nodes, rows, targets = fitted.at_nodes, problem.labels.rows, problem.labels.targets
    if at_nodes and not (fitted.report.get("near_copies") and len(np.unique(at_nodes.node[rows])) < len(rows)):
        return at_nodes
    if not problem.prepared.is_scan:
        low = problem.points.shape[1] <= LOW_DIMENSION and not problem.prepared.cloud.sparse
        targets = agreed(problem.points if low else first_copies(searchable(problem.points)), targets)
    return Pinned(at_nodes or fitted.at_rows or fitted.predictor, rows, targets)


def learn(spaces: Spaces, labels: Labels, watch: Stopwatch, most_labels: int = 0) -> Fit:
    """Choose the space and the learners, and solve. In the report, picks are numbered after the cloud's rows."""
    options, about = spaces.options, {"features": "position"}
    with serial_blas, compiling_ahead():
        usual = "auto" if labels.classes and spaces.cloud.dimension == 3 else "position"
        if (options.features or usual) != "position":
            choice = scan.choose(spaces, labels, watch)
            if isinstance(choice, scan.ByShape):
                problem, learners, found, located = choice
                fit = solve(spaces, problem, learners[:1] if located else learners, found)
                return solve(spaces, problem, learners, found, located).beside(fit) if located else fit
            watch.lap("features")
            about["features_reason"] = choice
        spaces = spaces.in_its_metric(labels)
        options = spaces.options.but(bounds=spaces.domain(labels))
        problem, found = pose(spaces.by_position(labels.picks), labels, options, watch)
        return solve(spaces, problem, select(problem, most_labels), found | about)


def learn_columns(spaces: Spaces, columns: list[Labels], watch: Stopwatch) -> Fit | ColumnFits:
    """Fit one column of values, or several."""
    if len(columns) > 1 and (features := spaces.options.features) in ("shape", "auto"):
        raise ValueError(
            f"features={features!r} weighs the features by one column of values, and there are {len(columns)};"
            " fit each alone"
        )
    if len(columns) > 1:  # One model holds them all, in one space.
        spaces = spaces.in_its_metric(columns[0])
    fits = [learn(spaces, labels, watch, max(len(np.unique(other.rows)) for other in columns)) for labels in columns]
    return fits[0] if len(fits) == 1 else ColumnFits(fits)


def _before_labels(spaces: Spaces) -> Prepared:
    """The space in which to spread the first labels: that of shapes for a scan."""
    options = spaces.options
    if options.features == "shape":
        return spaces.by_shape(spaces.survey().unweighted)
    if options.features != "position" and options.metric in ("auto", "euclidean") and spaces.is_scan():
        with suppress(Unsuitable):
            return spaces.by_shape(spaces.survey().unweighted)
    return spaces.in_its_metric().by_position()


def first_suggestions(spaces: Spaces, count: int, exclude: Array) -> Array:
    from .._suggest.rows import suggested_rows

    with serial_blas:
        return suggested_rows(_before_labels(spaces), count, exclude, search=spaces.options.search)
