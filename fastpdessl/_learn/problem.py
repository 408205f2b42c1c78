"""From labels on a prepared cloud to the problem that learners are given."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core import checks
from .._core.labels import Labels, Targets, merge
from .._core.options import Options
from .._core.reporting import Stopwatch
from .._core.types import Array, Report
from .folds import FEW_POINTS, Folds
from .learners import Problem
from .learners.surrogate import graph_for_noise
from .noise import Softener
from .prepared import LOW_DIMENSION, Prepared


def build_problem(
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
    about: Report = {"metric": options.metric, "noise": None, "labels": len(labels.rows)}
    first, merged, position = merge(labels.rows, labels.targets, quiet=bool(options.noise))
    # A scan gives one answer however it is cut into tiles, so its picks are drawn by their positions.
    ranks = np.argsort(np.lexsort(positions.cloud.take(labels.rows[first]).T)) if positions else None
    trained = given = replace(labels, targets=merged, rows=labels.rows[first], ranks=ranks)
    soften: Callable[[Array], Targets] | None = None
    if options.noise:
        graph = graph_for_noise(prepared, labels.rows, options.search)
        softener = Softener(*graph, labels.targets, options.noise, classes=labels.classes)
        about |= softener.report(labels.rows if names is None else names)
        trained = replace(given, targets=softener.all.targets[first])
        watch.lap("noise")

        def soften(train: Array) -> Targets:
            kept = np.isin(position, train)
            return softener.among(kept).targets[np.cumsum(kept)[first[train]] - 1]

    spaces = [prepared, positions] if positions else [prepared]
    seen = [(space.cloud.take(given.rows), space.sample().points[:FEW_POINTS]) for space in spaces]
    is_survey = not (labels.classes or positions or prepared.cloud.sparse) and prepared.dimension <= LOW_DIMENSION
    if is_survey and len(given.rows) == prepared.cloud.n:
        # With a value at every row, the fit is for a map, whose points lie between those.
        pairs = seen[0][0][np.random.default_rng(0).integers(len(given.rows), size=(2, FEW_POINTS))]
        seen.append((seen[0][0], checks.frozen(pairs.mean(axis=0))))
    if options.bounds is not None:
        options = options.but(bounds=checks.optional_box(options.bounds, 3 if positions else prepared.dimension))
    return Problem(prepared, trained, seen[0][0], Folds(given, seen[0], seen[-1], soften), options, watch), about
