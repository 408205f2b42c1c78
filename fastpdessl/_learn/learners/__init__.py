"""The learners. Each extends the labels by itself, and knows nothing of the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._core import checks
from ..._core.cache import Task
from ..._core.labels import Labels
from ..._core.options import Options
from ..._core.reporting import Stopwatch, warn
from ..._core.types import Array, Points, Report
from ..folds import Folds
from ..predictors import Predictor
from ..predictors.nodes import AtNodes
from ..prepared import Prepared


@dataclass(frozen=True)
class Problem:
    prepared: Prepared
    labels: Labels
    """One for each labelled row, and softened if they may be wrong."""
    points: Points
    """The labelled points."""
    folds: Folds
    options: Options
    watch: Stopwatch
    whole: "Problem | None" = None
    """The problem on all the points, if this one is on a sample of them."""

    def moved(self, prepared: Prepared, rows: Array | None = None) -> "Problem":
        """The same labels and folds in another space, or at other ``rows`` of a sample."""
        labels = self.labels if rows is None else replace(self.labels, rows=rows)
        return replace(self, prepared=prepared, labels=labels, points=prepared.cloud.take(labels.rows))


HeldOut = Callable[[], Array]
"""Gives (validation, columns): each label's value, or its classes' log-odds, as the other labels predict them."""


class Fitted(NamedTuple):
    predictor: Predictor
    report: Report
    held_out: HeldOut | None = None
    """It is None for a learner that is too slow to run again."""
    at_nodes: AtNodes | None = None
    """For a learner on a graph: its answers at the cloud's own rows, which need no search."""
    at_rows: Predictor | None = None
    """The same for a blend of such a learner with another."""


def without_box(problem: Problem) -> Problem:
    """The problem as it is. The same call on more points would solve on the box, so its labels are still checked."""
    box = None if problem.prepared.cloud.sparse else problem.options.bounds
    if box is not None and (outside := checks.outside(problem.points, box)).any():
        if outside.all():
            checks.require_inside(problem.points, box, problem.labels.rows)
        warn(f"{outside.sum():,} label(s) lie outside the bounds, which this method does not use")
    return problem


class Learner(NamedTuple):
    name: str
    fit: Callable[[Problem], Fitted]
    prior: float = 1.0
    """The learner's weight among the others, before any label is held out."""
    options: tuple[str, ...] = ()
    """The options that the learner takes, beside the general ones."""
    adapt: Callable[[Problem], Problem] = without_box
    """Gives the problem as the learner needs it: on a flat map for a box, or on a sample that a graph can hold."""
    last_kernels: Callable[[Problem], list[Task]] = lambda problem: []
    """The kernels that a fit is likely to end with, in their order. On a first run, a second core compiles them."""
    stop_early_at: float = 0.0
    """For a cheap first try: the held-out accuracy at which it runs alone. Below that, the others replace it."""
    less_memory: str = "give a `sample`, or for d <= 3 use the continuum `method`, which need little at any size"
    """The advice if it runs out of memory."""

    def run(self, problem: Problem) -> Fitted:
        try:
            return self.fit(problem)
        except MemoryError as error:
            error.add_note(self.less_memory)
            raise

    def with_result(self, fitted: Fitted) -> "Learner":
        """The learner, once selecting it has taken a fit that need not be repeated."""
        return self._replace(fit=lambda _: fitted)


DIRECT: Report = {"p": None, "bandwidth": None, "solver": "dense", "converged": True, "steps": 1, "residual": 0.0}
"""The report of a learner that solves small dense systems."""
