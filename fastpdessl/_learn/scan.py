"""A fit on a scan: by the shape around each point, and with ``features="auto"`` by its position too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.clouds import Cloud
from .._core.labels import DENSE_CLASSES, Labels
from .._core.options import Options
from .._core.reporting import Stopwatch, name_rows, warn
from .._core.types import Array, Report
from .._scans.lattice import FARTHEST_PICK, Unsuitable, nearest_rows
from .feature_spaces.shape import feature_weights
from .learners import Learner, Problem
from .learners.scan import POSITION, SHAPE, SHAPE_NEARBY, PreparedScan
from .prepared import Prepared
from .problem import build_problem
from .select import is_kriged, select
from .spaces import Spaces
from .stack import validation_score, weigh

_IN_OWN_UNITS = ("bounds", "bandwidth", "epsilon")
# Shape is given up only if the evidence for position is decisive (odds of 20), and several times that for shape.
_DECISIVE, _CLEARLY = 3.0, 4.0


class ByShape(NamedTuple):
    problem: Problem
    learners: list[Learner]
    about: Report
    located: Prepared | None = None
    """The features with the coordinates, if position counts too. The first learner alone then labels other scans."""


def _incomparable(labels: Labels, options: Options) -> str | None:
    """Why the labels cannot weigh position against shape, if they cannot."""
    targets = labels.targets
    named = [name for name in _IN_OWN_UNITS if getattr(options, name) is not None]
    if named or callable(options.density):
        return f"{[*named, 'density'][0]} is in the units of the positions"
    if options.metric not in ("auto", "euclidean"):
        return f"the metric is {options.metric}"
    if targets.columns > DENSE_CLASSES:
        return f"there are over {DENSE_CLASSES:,} classes"
    if targets.levels < 2 or len(targets) < 3 or (labels.classes and len(targets) == targets.levels):
        return "the labels are too few to tell; that takes two or more of a class"
    return None


def _snapped(cloud: Cloud, labels: Labels, spacing: float) -> tuple[Labels, Array]:
    """The picks, each moved to the nearest point of the scan; and a mask of the given ones that have such a point."""
    rows = labels.rows
    if labels.picks is not None:
        nearest = nearest_rows(cloud, labels.picks, FARTHEST_PICK * spacing)
        rows = np.where(rows < cloud.n, rows, nearest[np.maximum(rows - cloud.n, 0)])
    near = rows >= 0
    targets = labels.targets[near]
    if 2 * near.sum() <= len(rows):
        raise ValueError(
            "most picks lie far from every point of the scan; give them in its coordinates, with its heights and units"
        )
    return replace(labels, targets=targets, rows=rows[near], picks=None), near


def _compared(problem: Problem, *, together: bool) -> tuple[list[Learner], str]:
    """The learners of a scan, already fitted, and how well shape and position each do, in words.

    There are none if only position explains the held-out labels, or if it explains them better and the two may not
    work ``together``. The classes are then parts of the map, whose model must predict without a whole scan.
    """
    folds, learners = problem.folds, [SHAPE, SHAPE_NEARBY, POSITION]
    if not len(folds.validation):
        return [SHAPE], "the picks cannot be held out, so position is not used"
    fits = [learner.fit(problem) for learner in learners]
    held = {k: scores() for k in (0, 2) if (scores := fits[k].held_out)}
    shape, position = (weigh(folds, [scores], [learners[k].prior]) for k, scores in held.items())
    found = [validation_score(folds, scores) for scores in held.values()]
    if problem.labels.classes:
        reason = "{:.0%} of held-out labels are right by shape alone, and {:.0%} by position alone".format(*found)
    else:
        reason = "held-out labels are off by {:.3g} by shape alone, and by {:.3g} by position alone".format(*found)
    if position.evidence > (max(_CLEARLY * shape.evidence, _DECISIVE) if together else shape.evidence):
        return [], reason
    done = list(map(Learner.with_result, learners, fits))
    return done if together else done[:1], reason


def choose(spaces: Spaces, given: Labels, watch: Stopwatch) -> ByShape | str:
    """The problem on the scan's features; or under ``features="auto"``, the reason to go by position alone."""
    options, auto = spaces.options, spaces.options.features != "shape"
    if auto and (reason := _incomparable(given, options)):
        return reason
    if auto and not spaces.is_scan():
        return "the points are no scan, which has ground with things standing on it"
    try:
        survey = spaces.survey()
    except Unsuitable as fault:
        if auto:
            return str(fault)
        raise
    labels, near = _snapped(spaces.cloud, given, survey.unweighted.spacing)
    weights = feature_weights(survey.cloud(survey.unweighted).take(labels.rows), labels.targets, classes=labels.classes)
    space = survey.weighted(weights)
    located = spaces.by_shape(space.located(spaces.cloud.take(labels.rows)) if auto else space)
    prepared = PreparedScan(
        survey.cloud(space), space, is_scan=True, located=located, sample_rows=survey.sample_rows, weights=weights
    )
    watch.lap("features")

    problem, about = build_problem(
        prepared, labels, options.but(metric="euclidean"), watch, spaces.by_position(), given.rows[near]
    )
    together = is_kriged(problem) and options.method == "auto"
    learners, reason = _compared(problem, together=together) if auto else ([SHAPE], "asked for")
    if not learners:
        return reason
    if len(far := np.flatnonzero(~near)):
        warn(f"left out, as they lie far from every point of the scan: {name_rows(far + 1, 'pick')}")
    about |= {"features": "shape", "features_reason": reason}
    if attributes := spaces.attributes:
        about["attributes"] = attributes.names or len(attributes.columns)
    if is_kriged(problem):
        return ByShape(problem, learners, about, located if len(learners) > 1 else None)
    # A method or an option that the user names works on three features, as the continuum must.
    problem = problem.moved(spaces.by_shape(survey.principal(weights) if attributes else survey.first_three))
    return ByShape(problem, select(problem), about)
