"""From labels on a prepared cloud to the problem that learners are given."""

from dataclasses import replace

from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._gate import checks
from .._gate.labels import Labels, merge
from .._methods.folds import FEW_POINTS, Folds
from .._methods.interface import Problem
from .._methods.prepared import Prepared
from .._methods.surrogate import graph_for_noise
from .._noise.soften import soften
from .._options.table import Options


def pose(
    prepared: Prepared,
    labels: Labels,
    options: Options,
    watch: Stopwatch,
    positions: Prepared | None = None,
    names: Array | None = None,
) -> tuple[Problem, Report]:
    """Soften the labels if they may be wrong, and merge those of one row.

    ``positions`` are a scan's coordinates. The report calls overruled labels by their ``names``, or by their rows.
    """
    targets = labels.targets
    about: Report = {"metric": options.metric, "noise": None, "labels": len(targets)}
    if options.noise:
        w, nodes = graph_for_noise(prepared, labels.rows, options.search)
        names = labels.rows if names is None else names
        targets, found = soften(w, nodes, names, targets, options.noise, classes=labels.classes)
        about |= found
        watch.lap("noise")
    first, merged, _ = merge(labels.rows, labels.targets, quiet=bool(options.noise))
    given = replace(labels, targets=merged, rows=labels.rows[first])
    seen = [
        (space.cloud.take(given.rows), space.sample().points[:FEW_POINTS]) for space in (prepared, positions) if space
    ]
    trained = replace(given, targets=targets[first]) if options.noise else given
    if options.bounds is not None:
        options = options.but(bounds=checks.optional_box(options.bounds, 3 if positions else prepared.dimension))
    return Problem(prepared, trained, seen[0][0], Folds(given, seen[0], seen[-1]), options, watch), about
