"""What a learner is given, what it returns, and its record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from .._base.ahead import Task
from .._base.progress import Stopwatch
from .._base.types import Array, Points, Report
from .._gate.labels import Labels
from .._options.table import Options
from .._predictors.interface import Predictor
from .._predictors.on_nodes import AtNodes
from .folds import Folds
from .prepared import Prepared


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


class Learner(NamedTuple):
    name: str
    fit: Callable[[Problem], Fitted]
    prior: float = 1.0
    """The learner's weight among the others, before any label is held out."""
    options: tuple[str, ...] = ()
    """The options that the learner takes, beside the general ones."""
    on: Literal["box", "graph", "points"] = "points"
    """A box needs a map of a curved space, and a graph needs its points in memory."""
    last_kernels: Callable[[Problem], list[Task]] = lambda problem: []
    """The kernels that a fit is likely to end with, in their order. On a first run, a second core compiles them."""
    suffices: float = 0.0
    """For a cheap first try: the held-out accuracy at which it runs alone. Below that, the others replace it."""
    less_memory: str = "give a `sample`, or for d <= 3 use the continuum `method`, which need little at any size"
    """The advice if it runs out of memory."""


DIRECT: Report = {"p": None, "bandwidth": None, "solver": "dense", "converged": True, "steps": 1, "residual": 0.0}
"""The report of a learner that solves small dense systems."""
