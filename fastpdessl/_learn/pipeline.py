"""From points and labels to a model: select, fit, cross-validate, stack, calibrate.

Python, the command and ``classify_graph`` all come through ``solve``.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._core.cache import compiling_ahead, expect
from .._core.labels import Labels
from .._core.reporting import Stopwatch
from .._core.storage import old_name
from .._core.threads import serial_blas
from .._core.types import Array, Report
from .._scans.lattice import Unsuitable
from . import scan
from .fit import ColumnFits, Fit
from .learners import Learner, Problem
from .learners.surrogate import cross_validate
from .prepared import Prepared
from .problem import build_problem
from .select import select, stop_early
from .spaces import Spaces
from .stack import stack


def solve(
    spaces: Spaces,
    problem: Problem,
    about: Report,
    choose: Callable[[Problem], list[Learner]] = select,
    located: Prepared | None = None,
) -> Fit:
    """The five steps. The model works in the learners' space, or for a scan in a ``located`` one with positions."""
    # 1. Select the learners. The first is the method, and decides the space and the points that all of them get.
    learners = choose(problem)
    expect(partial(learners[0].last_kernels, problem))
    adapted = learners[0].adapt(problem)
    learners = stop_early(adapted, learners)

    # 2. Fit each to all the labels.
    fits = [learner.run(adapted) for learner in learners]

    # 3. Cross-validate each on the same folds, if there are several to weigh.
    held_out = [cross_validate(adapted, fit) for fit in fits] if len(fits) > 1 else []

    # 4. Stack them, with the weights that those scores earn.
    fitted = stack(adapted, learners, fits, held_out) if held_out else fits[0]

    # 5. Calibrate. The priors apply now, and the probabilities and error bars wait until they are asked for.
    return Fit.of(spaces, adapted, fitted, about, problem.prepared, located)


def _learn_by_shape(
    spaces: Spaces, problem: Problem, learners: list[Learner], about: Report, located: Prepared | None
) -> Fit:
    """If position counts too, the first learner alone makes a second model, which labels other scans."""
    fit = solve(spaces, problem, about, lambda _: learners, located)
    return fit.beside(solve(spaces, problem, about, lambda _: learners[:1])) if located else fit


def learn(spaces: Spaces, labels: Labels, watch: Stopwatch, most_labels: int = 0) -> Fit:
    """Choose the space and the learners, and solve. In the report, picks are numbered after the cloud's rows."""
    options, about = spaces.options, {"features": "position"}
    with serial_blas, compiling_ahead():
        usual = "auto" if labels.classes and spaces.cloud.dimension == 3 else "position"
        if (options.features or usual) != "position":
            choice = scan.choose(spaces, labels, watch)
            if isinstance(choice, scan.ByShape):
                return _learn_by_shape(spaces, *choice)
            watch.lap("features")
            about["features_reason"] = choice
        spaces = spaces.in_its_metric(labels)
        options = spaces.options.but(bounds=spaces.domain(labels))
        problem, found = build_problem(spaces.by_position(labels.picks), labels, options, watch)
        return solve(spaces, problem, found | about, partial(select, most_labels=most_labels))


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
    from .suggest import suggested_rows

    with serial_blas:
        return suggested_rows(_before_labels(spaces), count, exclude, search=spaces.options.search)


__getattr__ = old_name
