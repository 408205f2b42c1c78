"""The space of shapes: points of a scan are near if their surroundings look alike, and so do their attributes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._base import scalars
from .._base.errors import warn
from .._base.types import Array, State
from .._clouds.cloud import ArrayCloud, Cloud
from .._gate import checks
from .._gate.labels import Targets
from .._scans.attributes import ATTRIBUTE_ZERO, Attributes, Scales
from .._scans.cloud import FeatureCloud
from .._scans.describe import FEATURE_COUNTS, LEAST_DEVIATIONS, Description, describe
from .._scans.lattice import Unsuitable, find_lattice
from .._scans.workspace import InMemory, Pieces, Workspace

_FLAT = 0.1  # The deviation of log(1 + height / spacing) over bare, level ground is less than this.
_OTHER_SURVEY = 2.0  # Times the spacing.
_LEAST_WITHIN = 0.1  # Added to a variance within classes, which a few picks understate. Level from 0.03 to 0.3.
_PRIOR_PICKS = 10  # A class. From ``python -m benchmarks.compare scans``: towns like more, and rough terrain fewer.
_VALUE_GROUPS = 4


def _usable(cloud: Cloud, workspace: Workspace | None) -> Workspace:
    workspace = workspace or Workspace()
    if cloud.dimension != 3:
        raise Unsuitable(f"shape needs three coordinates, with the height last, not {cloud.dimension}")
    if not cloud.local and isinstance(workspace.store, InMemory):
        raise ValueError(
            "shape features need the points in memory; `fastpdessl label --scheduler` finds them on a cluster"
        )
    return workspace


@dataclass(frozen=True)
class Shape:
    """The scales of the scan that was fitted. Another scan is described in them, from its own neighbourhoods."""

    spacing: float
    mean: Array
    """Of each feature, and then of each attribute."""
    deviation: Array
    """What each is divided by. The picks' weights are in it."""
    version: int = 1
    """Of the features: a key of ``FEATURE_COUNTS``."""
    attributes: Scales | None = None
    axes: Array | None = None
    """(features and attributes, 3): the principal axes, for a method that needs a low dimension."""

    def on(self, description: Description, attributes: Pieces | None) -> Cloud:
        return FeatureCloud(
            description.features, FEATURE_COUNTS[self.version], attributes, self.mean, self.deviation, self.axes
        )

    def apply(self, cloud: Cloud, attributes: Attributes | None = None, workspace: Workspace | None = None) -> Cloud:
        workspace = _usable(cloud, workspace)
        if cloud.n == 0:
            return ArrayCloud(np.empty((0, self.dimensions(3)[1])))
        stored = None
        if self.attributes:
            stored = self.attributes.store(self.attributes.among(attributes), workspace.store)
        lattice, own = find_lattice(cloud, self.spacing)
        if np.isnan(own):
            warn("a model of shapes judges each point by those around it, and these are too few: pass a whole scan")
        elif not 1 / _OTHER_SURVEY < own / self.spacing < _OTHER_SURVEY:
            warn(
                f"these points are about {own:.3g} apart, and the model was fitted on points {self.spacing:.3g} apart;"
                " it suits only whole scans with the same units and a like density"
            )
        return self.on(describe(cloud, lattice, workspace), stored)

    def dimensions(self, d: int) -> tuple[int, int]:
        return 3, len(self.mean) if self.axes is None else 3

    def state(self) -> State:
        return vars(self) | {"attributes": self.attributes and self.attributes._asdict()}

    @classmethod
    def restore(
        cls,
        spacing: float,
        mean: Array,
        deviation: Array,
        version: int = 1,
        attributes: State | None = None,
        axes: Array | None = None,
    ) -> Self:
        checks.require(version in FEATURE_COUNTS, f"its features have the unknown version {version}; upgrade")
        scales = Scales.restore(**attributes) if attributes else None
        count = FEATURE_COUNTS[version] + (len(scales.mean) if scales else 0)
        checks.require(deviation.min() > 0, "a deviation is not positive")
        mean, deviation = (checks.stored_floats(array, count) for array in (mean, deviation))
        axes = None if axes is None else checks.stored_floats(axes, count, 3)
        return cls(scalars.positive(spacing, "the spacing"), mean, deviation, version, scales, axes)


def feature_weights(features: Array, targets: Targets, *, classes: bool) -> Array:
    """sqrt(variance between the classes / variance within them), for each standardised feature at the labels.

    A few picks say little, so the first three features, which suit most scans, start ahead. Values count as a few
    classes, by their quantiles.
    """
    values = targets.winners() if classes else targets.dense()[:, 0]
    if not classes:
        values = np.searchsorted(np.sort(values), values) * _VALUE_GROUPS // len(values)
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(group, column) / sizes for column in features.T])
    within = np.square(features - means[group]).mean(axis=0)
    ratios = means.var(axis=0) / (within + _LEAST_WITHIN)
    ratios[:3] += ratios[:3].mean() * _PRIOR_PICKS / sizes.mean()
    weights = np.sqrt(ratios)
    return np.maximum(weights / weights.max(), 1e-6) if weights.max() > 1e-9 else np.ones(len(weights))


class Survey:
    """All that is known of a scan before any pick, and the spaces that picks make of it."""

    def __init__(self, cloud: Cloud, attributes: Attributes | None, workspace: Workspace | None) -> None:
        workspace = _usable(cloud, workspace)
        lattice, _ = find_lattice(cloud, None)
        self._found = found = describe(cloud, lattice, workspace)
        if found.deviation[0] < _FLAT and not attributes:
            raise Unsuitable("the scan is too flat: next to nothing stands above the ground")
        scales = Scales.of(attributes) if attributes else None
        self._attributes = scales.store(attributes, workspace.store) if scales and attributes else None
        count = len(scales.mean) if scales else 0
        deviation = np.maximum(found.deviation, LEAST_DEVIATIONS)
        mean = np.r_[found.mean, np.full(count, ATTRIBUTE_ZERO)]
        self.unweighted = Shape(lattice.spacing, mean, np.r_[deviation, np.ones(count)], max(FEATURE_COUNTS), scales)
        self.first_three = Shape(lattice.spacing, mean[:3], deviation[:3])
        self.sample_rows = found.sample_rows

    def cloud(self, space: Shape) -> Cloud:
        return space.on(self._found, self._attributes if space.attributes else None)

    def weighted(self, weights: Array) -> Shape:
        return replace(self.unweighted, deviation=self.unweighted.deviation / weights)

    def principal(self, weights: Array) -> Shape:
        """The three axes along which the weighted features vary most, scaled so that the first has deviation 1."""
        space = self.weighted(weights)
        variances, axes = np.linalg.eigh(np.cov(self.cloud(space).take(self.sample_rows).T))
        return replace(space, axes=axes[:, :-4:-1] / np.sqrt(variances[-1] or 1.0))
