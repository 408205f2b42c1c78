"""What a learner is given, what it returns, and its record."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.ahead import Task
from .._base.once import Once, cached_property
from .._base.timing import Stopwatch
from .._base.types import Array, Points, Report
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._options.table import Options
from .._predictors.interface import Predictor
from .._search.dimension import intrinsic_dimension
from .._search.exact import Neighbours, searchable
from .._solvers.kriging import Kriging
from .._spaces.interface import Chart
from .patches import patches

LOW_DIMENSION = 3
_TRIED = 1000  # More held-out labels would move an accuracy by under 0.01.
_FOLDS = 5
_SAMPLE, _WIDE_SAMPLE, _FEW_POINTS = 16_000, 4096, 2048
_NEAREST_OF = 4000
_FIRST_OF_A_CLASS = 8


def _turns(kinds: Array) -> Array:
    """How many of the same kind come before each."""
    order = np.argsort(kinds, kind="stable")
    turns = np.empty(len(kinds), np.int64)
    turns[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return turns


class Sample(NamedTuple):
    """Some rows in a random order, and a copy of their points."""

    rows: Array
    points: Points


class Geometry:
    """A cloud in the space where a learner works. It keeps, in ``once``, all work on it that needs no label."""

    def __init__(self, cloud: Cloud, chart: Chart | None = None) -> None:
        """``chart`` is the map that the cloud is on, if the space is curved."""
        self.cloud = cloud
        self.chart = chart
        self.once = Once()

    def _sample(self) -> Sample:
        cloud = self.cloud
        if cloud.dimension > LOW_DIMENSION or cloud.sparse:
            size = _WIDE_SAMPLE if cloud.sparse else int(np.clip(2**20 // cloud.dimension, 1024, _WIDE_SAMPLE))
            rows = np.random.default_rng(0).permutation(cloud.sample_rows(size))
            return Sample(rows, searchable(cloud.take(rows)))
        rows = cloud.sample_rows()  # The bounds need this sample too, so it costs no further pass.
        some = np.random.default_rng(0).choice(len(rows), min(len(rows), _SAMPLE), replace=False)
        return Sample(rows[some], searchable(cloud.sample.points[some]))

    @property
    def sample(self) -> Sample:
        return self.once("sample", self._sample)

    def positions(self, job: "Job") -> tuple[Points, Points]:
        """The labelled points and a sample, in the space where a brush would make patches."""
        return job.points, self.sample.points[:_FEW_POINTS]

    def keep_sample(self, job: "Job") -> None:
        """Do now all the work on the points that holding the job's labels out would need."""
        self.positions(job)
        _ = job.points, self.sample, self.intrinsic_dimension

    @property
    def intrinsic_dimension(self) -> int:
        return self.once("dimension", partial(intrinsic_dimension, self.cloud))


@dataclass(frozen=True)
class Job:
    geometry: Geometry
    rows: Array
    """The distinct labelled rows."""
    targets: Targets
    given: Targets
    """The targets before they were softened, if they may be wrong."""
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
    priors: Array | None = None
    """The known share of each class, or NaN."""
    most_labels: int = 0
    """The labels of the fullest of several columns of values. It chooses one method for them all."""

    @property
    def cloud(self) -> Cloud:
        return self.geometry.cloud

    @property
    def intrinsic(self) -> int:
        return self.d if self.d <= 2 else self.geometry.intrinsic_dimension

    def moved(self, geometry: Geometry, **changes: Any) -> "Job":
        """The same labels in another geometry. They keep their patches, so that the same ones are held out."""
        job = replace(self, geometry=geometry, **changes)
        vars(job)["patches"] = self.patches
        return job

    @cached_property
    def points(self) -> Points:
        """The labelled points."""
        return self.cloud.take(self.rows)

    @cached_property
    def order(self) -> Array:
        """The labels in a random order, with a few of each class first. A learner that takes only some takes those."""
        kinds = self.targets.winners() if self.classes else self.targets.index
        order = np.lexsort((np.random.default_rng(0).random(len(kinds)), kinds))
        keys = np.random.default_rng(1).random(len(order)), np.minimum(_turns(kinds[order]), _FIRST_OF_A_CLASS)
        return order[np.lexsort(keys)]

    @cached_property
    def patches(self) -> Array | None:
        """The number of each label's patch, if the labels come in patches."""
        labelled, sample = self.geometry.positions(self)
        return patches(labelled, self.order, sample)

    @cached_property
    def tried(self) -> Array:
        """The labels that are held out, in ``order``. A class keeps its only label or patch, and values need three."""
        first, kinds = self.order[:_TRIED], self.targets.winners()
        spare = self.counts > 1
        if self.levels < 2 or len(self.rows) < 3 or (self.classes and spare.sum() < 2):
            return first[:0]
        if self.patches is not None:
            spare = np.bincount(np.unique(np.c_[kinds, self.patches], axis=0)[:, 0], minlength=len(spare)) > 1
        return first[spare[kinds[first]]] if spare.sum() > self.classes else first[:0]

    @property
    def independent(self) -> int:
        """The number of held-out labels or patches."""
        return len(self.tried if self.patches is None else np.unique(self.patches[self.tried]))

    @property
    def votes(self) -> Array:
        """What each held-out label counts for. Together they count for their effective number.

        People seldom label classes in their true proportions, so each class counts by its share of the points. A patch
        counts as one label.
        """
        patch = np.arange(len(self.tried)) if self.patches is None else self.patches[self.tried]
        votes, kinds = 1 / np.bincount(patch)[patch], self.targets.winners()[self.tried]
        factors = self.shares[kinds] / np.bincount(kinds, votes)[kinds] if self.classes else np.ones(len(votes))
        return votes * factors * (votes @ factors) / (votes @ factors**2)

    @cached_property
    def counts(self) -> Array:
        """The number of labels of each class."""
        return np.bincount(self.targets.winners(), minlength=self.targets.columns)

    @cached_property
    def shares(self) -> Array:
        """The share of the points whose nearest label is of each class. It need not be the labels' own share.

        A class would gain by having many labels, so each has no more than the median class here.
        """
        most = max(np.median(self.counts), _FIRST_OF_A_CLASS)
        used = self.order[_turns(self.targets.winners()[self.order]) < most][:_NEAREST_OF]
        nearest = Neighbours(searchable(self.points[used])).query(self.geometry.sample.points[:_FEW_POINTS], 1)[1][:, 0]
        counts = np.bincount(self.targets.winners()[used[nearest]], minlength=self.targets.columns) + 1.0
        return counts / counts.sum()

    def folds(self) -> Iterator[tuple[Array, Array]]:
        """Some places in ``tried``, and the labels that remain without those or their patches."""
        patch = np.arange(len(self.rows)) if self.patches is None else self.patches
        held, first = np.unique(patch[self.tried], return_index=True)
        held = held[np.lexsort((first, self.targets.winners()[self.tried[first]]))]
        count = min(max(-(-_FOLDS * np.isin(patch, held).sum() // len(patch)), 2), len(held))
        for fold in range(count):
            out = np.isin(patch, held[fold::count])
            yield np.flatnonzero(out[self.tried]), np.flatnonzero(~out)

    def kriged(self, kriging: Kriging, y: Array) -> Array:
        """The held-out predictions of a kriging of ``y``, which are the targets of the first labels in ``order``."""
        used = self.order[: len(y)]
        places = np.flatnonzero(np.isin(used, self.tried))
        if self.patches is None:
            return kriging.held_out(y, places)
        held = y.copy()
        for _, known in self.folds():
            out = np.flatnonzero(~np.isin(used, known))
            held[out] = kriging.held_out_together(y, out)
        return held[places]


HeldOut = Callable[[], Array]
"""Gives (tried labels, columns): each label's value, or its classes' log-odds, as the other labels predict them."""


class Fitted(NamedTuple):
    predictor: Predictor
    """Answers at any points."""
    own: Predictor
    """Answers at the cloud's own rows."""
    report: Report
    held_out: HeldOut | None = None
    """It is None for a learner that is too slow to run again."""


class Learner(NamedTuple):
    name: str
    fit: Callable[[Job], Fitted]
    prior: float = 1.0
    """The learner's weight among the others, before any label is held out."""
    options: tuple[str, ...] = ()
    """The options that the learner takes, beside the general ones."""
    on: Literal["box", "graph", "points"] = "points"
    """A box needs a map of a curved space, and a graph needs its points in memory."""
    last_kernels: Callable[[Job], list[Task]] = lambda job: []
    """The kernels that a fit is likely to end with, in their order. On a first run, a second core compiles them."""


DIRECT: Report = {"p": None, "bandwidth": None, "solver": "dense", "converged": True, "steps": 1, "residual": 0.0}
"""The report of a learner that solves small dense systems."""
