"""A cloud in the space where a learner works, with the work on it that needs no label."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import issparse

from .._core.checks import frozen
from .._core.clouds import Cloud
from .._core.once import Once
from .._core.types import Array, Points
from .._graph.graph import Graph
from .._search.copies import first_copies
from .._search.exact import exact_lists, searchable
from .._search.near_copies import before_gap
from .feature_spaces import Euclidean, Space

_ESTIMATING_ROWS, _K = 1000, 10
_NEAR_COPY = 4.0  # Neighbours before such a gap are left out. On a sheet, chance gaps raise the estimate by under 5%.
F = TypeVar("F", bound=Callable[..., Any])

LOW_DIMENSION = 3
SAMPLE = 4096
"""This many points stand for the whole cloud in an estimate."""
FAR_OUT = 10
"""A distance of over this many times the 95th percentile is an outlier's. Nearer rows change a scale little."""
_FLAT_SAMPLE = 16_000


def intrinsic_dimension(cloud: Cloud) -> int:
    """Levina and Bickel's estimate, from how fast the distances to a sample's neighbours grow."""
    if cloud.dimension <= 2:
        return cloud.dimension
    points = cloud.take(cloud.sample_rows(_ESTIMATING_ROWS))
    points = points if issparse(points) else frozen(points, cloud.precision)
    points = points[first_copies(points) == np.arange(points.shape[0])]
    if points.shape[0] <= 2 * _K:
        return cloud.dimension
    squares = exact_lists(points if issparse(points) else frozen(points, cloud.precision), _K).squares[:, 1:]
    squares = squares[squares[:, 0] > 0]
    others = np.arange(_K - 1) >= before_gap(squares, _NEAR_COPY)[:, None]
    growth = np.log(squares[:, -1:] / squares[:, :-1]).sum(where=others) / 2
    return max(round(min(others.sum() / max(growth, 1e-9), cloud.dimension)), 1)


def kept(function: F) -> F:
    """A part of its first argument, which has ``parts``. It is made once for each value of the other arguments."""
    part: Any = wraps(function)(lambda owner, *key: owner.parts((function, *key), partial(function, owner, *key)))
    return part


class Sample(NamedTuple):
    """Some rows in a random order, and a copy of their points."""

    rows: Array
    points: Points


@dataclass(frozen=True, eq=False)
class Prepared:
    """The density, the graphs and the sketch are further ``kept`` parts, beside the learners that use them."""

    cloud: Cloud
    space: Space = field(default_factory=Euclidean)
    """The map from the user's points to these."""
    sphere_dimension: int = 0
    """The dimension of the surface that the points lie on, if the space is curved."""
    on_chart: "Callable[[], Prepared] | None" = None
    """For a curved space: the same points on a flat map."""
    fits_a_box: bool = True
    """Whether a box, or that map, can show the points well."""
    is_scan: bool = False
    """Whether the points are a scan's standardised features, which fill a volume."""
    graph: Graph | None = None
    """The user's own graph. The cloud then has no coordinates."""
    parts: Once = field(default_factory=Once)

    @property
    def dimension(self) -> int:
        return self.sphere_dimension or self.cloud.dimension

    @property
    def intrinsic(self) -> int:
        return self.dimension if self.dimension <= 2 else self.estimated_dimension()

    @kept
    def estimated_dimension(self) -> int:
        return intrinsic_dimension(self.cloud) if self.cloud.dimension else 0

    @kept
    def sample(self) -> Sample:
        cloud = self.cloud
        if cloud.dimension > LOW_DIMENSION or cloud.sparse:
            size = SAMPLE if cloud.sparse else int(np.clip(2**20 // cloud.dimension, 1024, SAMPLE))
            rows = np.random.default_rng(0).permutation(cloud.sample_rows(size))
            return Sample(rows, searchable(cloud.take(rows)))
        rows = cloud.sample_rows()  # The bounds need this sample too, so it costs no further pass.
        some = np.random.default_rng(0).choice(len(rows), min(len(rows), _FLAT_SAMPLE), replace=False)
        return Sample(rows[some], searchable(cloud.sample.points[some]))
