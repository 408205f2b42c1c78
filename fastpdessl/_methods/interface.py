"""What a learner is given, what it returns, and its record."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._base.ahead import Task
from .._base.once import Once
from .._base.timing import Stopwatch
from .._base.types import Array, Points, Report
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._gate.labels import Targets
from .._options.table import Options
from .._predictors.interface import Predictor
from .._search.dimension import intrinsic_dimension
from .._search.exact import Neighbours
from .._spaces.interface import Chart

LOW_DIMENSION = 3
_TRIED = 1000  # More held-out labels would move an accuracy by under 0.01.
_FOLDS = 5
_SAMPLE, _NEAREST_OF = 2048, 4000
_FIRST_OF_A_CLASS = 8


def searchable(points: Points) -> Points:
    return points if issparse(points) else frozen(points)


class Geometry:
    """A cloud in the space where a learner works. It keeps, in ``once``, all work on it that needs no label."""

    def __init__(self, cloud: Cloud, chart: Chart | None = None) -> None:
        """``chart`` is the map that the cloud is on, if the space is curved."""
        self.cloud = cloud
        self.chart = chart
        self.once = Once()

    @property
    def sample(self) -> Points:
        return self.once("sample", lambda: searchable(self.cloud.take(self.cloud.sample_rows(_SAMPLE))))

    @property
    def intrinsic_dimension(self) -> int:
        return self.once("dimension", partial(intrinsic_dimension, self.cloud))


@dataclass(frozen=True)
class Job:
    geometry: Geometry
    rows: Array
    """The distinct labelled rows."""
    targets: Targets
    classes: bool
    """Whether the targets are the indicators of classes."""
    levels: int
    """The number of distinct labels, as they were given."""
    options: Options
    watch: Stopwatch
    d: int
    """The dimension of the space, which is 2 on a sphere."""
    flat: bool = True
    """Whether a box of dimension d can show the points well."""
    of_scan: bool = False
    """Whether the points are a scan's standardised features, which fill a volume."""
    is_sample: bool = False

    @property
    def cloud(self) -> Cloud:
        return self.geometry.cloud

    @property
    def intrinsic(self) -> int:
        return self.d if self.d <= 2 else self.geometry.intrinsic_dimension

    @cached_property
    def points(self) -> Points:
        """The labelled points."""
        return self.cloud.take(self.rows)

    @cached_property
    def order(self) -> Array:
        """The labels in a random order, with a few of each class first. A learner that takes only some takes those."""
        kinds = self.targets.winners() if self.classes else self.targets.index
        order = np.lexsort((np.random.default_rng(0).random(len(kinds)), kinds))
        turn = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
        keys = np.random.default_rng(1).random(len(order)), np.minimum(turn, _FIRST_OF_A_CLASS)
        return order[np.lexsort(keys)]

    @cached_property
    def tried(self) -> Array:
        """The labels that are held out, in that order. A class keeps its only label, and values need three."""
        first = self.order[:_TRIED]
        if self.levels < 2 or len(self.rows) < 3:
            return first[:0]
        tried = first[self.counts[self.targets.winners()[first]] > 1]
        return tried if not self.classes or (self.counts > 1).sum() >= 2 else first[:0]

    @cached_property
    def counts(self) -> Array:
        """The number of labels of each class."""
        return np.bincount(self.targets.winners(), minlength=self.targets.columns)

    @cached_property
    def shares(self) -> Array:
        """The share of the points whose nearest label is of each class. It need not be the labels' own share."""
        used = self.order[:_NEAREST_OF]
        nearest = Neighbours(searchable(self.points[used])).query(self.geometry.sample, 1)[1][:, 0]
        counts = np.bincount(self.targets.winners()[used[nearest]], minlength=self.targets.columns) + 1.0
        return counts / counts.sum()

    def folds(self) -> Iterator[tuple[Array, Array]]:
        """For a learner that must run again without labels: some places in ``tried``, and the labels that remain."""
        places = np.argsort(self.targets.winners()[self.tried], kind="stable")
        count = -(-_FOLDS * len(places) // len(self.rows))
        count = min(max(count, 2 if self.classes else 1), len(places))
        for fold in (places[first::count] for first in range(count)):
            yield fold, np.delete(np.arange(len(self.rows)), self.tried[fold])


HeldOut = Callable[[], Array]
"""Gives (tried labels, columns): each label's value, or its classes' log-odds, as the other labels predict them."""


class Fitted(NamedTuple):
    predictor: Predictor
    """Answers at any points."""
    own: Predictor
    """Answers at the cloud's own rows."""
    report: Report
    held_out: HeldOut | None = None
    """None for a learner that is too slow to run again."""


class Learner(NamedTuple):
    name: str
    fit: Callable[[Job], Fitted]
    prior: float = 1.0
    """Its weight among other learners, before any label is held out."""
    options: tuple[str, ...] = ()
    """Those that it takes, beside the general ones."""
    on: Literal["box", "graph", "points"] = "points"
    """A box needs a map of a curved space, and a graph needs its points in memory."""
    last_kernels: Callable[[Job], list[Task]] = lambda job: []
    """The kernels that a fit is likely to end with, in their order. On a first run, a second core compiles them."""


DIRECT: Report = {"p": None, "bandwidth": None, "solver": "dense", "converged": True, "steps": 1, "residual": 0.0}
"""The report of a learner that solves small dense systems."""
