"""The space of shapes: points of a scan are near if their surroundings look alike, and so do their attributes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core import checks, scalars
from ..._core.clouds import ArrayCloud, Block, Cloud
from ..._core.labels import Targets
from ..._core.reporting import warn
from ..._core.storage import model_part
from ..._core.types import Array, State
from ..._density.parts import bounding_box
from ..._scans.attributes import ATTRIBUTE_ZERO, Attributes, Scales
from ..._scans.features import FEATURE_COUNTS, LEAST_DEVIATIONS, Description, FeatureCloud, LocatedCloud, describe
from ..._scans.lattice import Unsuitable, find_lattice, nearest_rows
from ..._scans.tiles import InMemory, Pieces, Workspace

_FLAT = 0.1  # The deviation of log(1 + height / spacing) over bare, level ground is less than this.
_OTHER_SURVEY = 2.0  # A scan whose spacing differs by this factor is refused.
_LEAST_WITHIN = 0.1  # This is added to a variance within classes, which a few picks understate.
# The first three features' head start halves at this many picks a class. It was chosen on the data of
# ``python -m benchmarks.compare scans``, where towns like more and rough terrain fewer.
_PRIOR_PICKS = 10
_VALUE_GROUPS = 4
_KEPT_PICKS = 256
# Points within this many spacings are the same. One pick in eight is so near to a point of another survey.
_SAME_POINT = 0.2


def _usable(cloud: Cloud, workspace: Workspace | None) -> Workspace:
    workspace = workspace or Workspace()
    if cloud.dimension != 3:
        raise Unsuitable(f"shape needs three coordinates, with the height last, not {cloud.dimension}")
    if not cloud.local and isinstance(workspace.store, InMemory):
        raise ValueError(
            "shape features need the points in memory; `fastpdessl label --scheduler` finds them on a cluster,"
            ' and features="position" does without'
        )
    return workspace


@model_part("shape")
@dataclass(frozen=True)
class Shape:
    """The scales of the scan that was fitted. Another scan is described in them, from its own neighbourhoods."""

    spacing: float
    mean: Array
    """The mean of each feature, and then of each attribute."""
    deviation: Array
    """What each is divided by. The picks' weights are in it."""
    version: int = 1
    """The version of the features, which is a key of ``FEATURE_COUNTS``."""
    attributes: Scales | None = None
    axes: Array | None = None
    """(features and attributes, 3): the principal axes, for a method that needs a low dimension."""

    picks: Array | None = None
    """Some picks' positions, if position counts. Its three coordinates then follow the features, in spacings."""

    def on(self, scan: Cloud, description: Description, attributes: Pieces | None) -> Cloud:
        features = FeatureCloud(
            description.features, FEATURE_COUNTS[self.version], attributes, self.mean, self.deviation, self.axes
        )
        return features if self.picks is None else LocatedCloud(features, scan, self.picks[0], self.spacing)

    def located(self, picks: Array) -> "Shape":
        return replace(self, picks=checks.frozen(picks[:: len(picks) // _KEPT_PICKS + 1]))

    def holds_its_picks(self, cloud: Cloud) -> bool:
        """Whether the points are of the fitted scan. Another scan may cover the same coordinates, but not the picks."""
        assert self.picks is not None
        if not cloud.n:
            return False
        cloud.each(Block.require_finite)
        inside = self.picks[~checks.outside(self.picks[:, :2], bounding_box(cloud)[:2])]
        if not len(inside):
            return False
        if not (same := np.mean(nearest_rows(cloud, inside, _SAME_POINT * self.spacing) >= 0) > 0.5):
            warn("these points cover the picks' positions but are another scan, so they are labelled by shape alone")
        return bool(same)

    def apply(self, cloud: Cloud, attributes: Attributes | None = None, workspace: Workspace | None = None) -> Cloud:
        workspace = _usable(cloud, workspace)
        if cloud.n == 0:
            return ArrayCloud(np.empty((0, self.dimensions(3)[1])))
        stored = None
        if self.attributes:
            stored = self.attributes.store(self.attributes.among(attributes), workspace.store)
        lattice, own = find_lattice(cloud, self.spacing)
        if np.isnan(own):
            raise ValueError(
                "a model of shapes judges each point by those around it, and these are too few; pass a whole scan, or"
                ' fit with features="position"'
            )
        if not 1 / _OTHER_SURVEY < own / self.spacing < _OTHER_SURVEY:
            raise ValueError(
                f"these points are about {own:.3g} apart, and the model of shapes was fitted on points"
                f" {self.spacing:.3g} apart; pass a whole scan in the same units and of a like density, or fit this one"
            )
        return self.on(cloud, describe(cloud, lattice, workspace), stored)

    def dimensions(self, d: int) -> tuple[int, int]:
        return 3, len(self.mean) + 3 * (self.picks is not None) if self.axes is None else 3

    def _state(self) -> State:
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
        picks: Array | None = None,
    ) -> Self:
        checks.require(version in FEATURE_COUNTS, f"its features have the unknown version {version}; upgrade")
        scales = Scales.restore(**attributes) if attributes else None
        count = FEATURE_COUNTS[version] + (len(scales.mean) if scales else 0)
        checks.require(deviation.min() > 0, "a deviation is not positive")
        mean, deviation = (checks.stored_floats(array, count) for array in (mean, deviation))
        axes = None if axes is None else checks.stored_floats(axes, count, 3)
        checks.require(picks is None or (axes is None and len(picks)), "the scan has no picks, or principal axes too")
        picks = None if picks is None else checks.stored_floats(picks, len(picks), 3)
        return cls(scalars.positive(spacing, "the spacing"), mean, deviation, version, scales, axes, picks)


def separation(features: Array, targets: Targets, *, classes: bool) -> tuple[Array, float]:
    """For each standardised feature at the labels, the variance between the classes over that within them.

    Also the mean size of a class. Values count as a few classes, by their quantiles.
    """
    values = targets.winners() if classes else targets.dense()[:, 0]
    if not classes:
        values = np.searchsorted(np.sort(values), values) * _VALUE_GROUPS // len(values)
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(group, column) / sizes for column in features.T])
    within = np.square(features - means[group]).mean(axis=0)
    return means.var(axis=0) / (within + _LEAST_WITHIN), float(sizes.mean())


def feature_weights(features: Array, targets: Targets, *, classes: bool) -> Array:
    """The roots of the ``separation``. While picks are few, the first three, which suit most scans, start ahead."""
    ratios, picks = separation(features, targets, classes=classes)
    ratios[:3] += ratios[:3].mean() * _PRIOR_PICKS / picks
    weights = np.sqrt(ratios)
    return np.maximum(weights / weights.max(), 1e-6) if weights.max() > 1e-9 else np.ones(len(weights))


class Survey:
    """All that is known of a scan before any pick, and the spaces that picks make of it."""

    def __init__(self, cloud: Cloud, attributes: Attributes | None, workspace: Workspace | None) -> None:
        workspace = _usable(cloud, workspace)
        lattice, _ = find_lattice(cloud, None)
        self._scan = cloud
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
        return space.on(self._scan, self._found, self._attributes if space.attributes else None)

    def weighted(self, weights: Array) -> Shape:
        return replace(self.unweighted, deviation=self.unweighted.deviation / weights)

    def principal(self, weights: Array) -> Shape:
        """The three axes along which the weighted features vary most, scaled so that the first has deviation 1."""
        space = self.weighted(weights)
        variances, axes = np.linalg.eigh(np.cov(self.cloud(space).take(self.sample_rows).T))
        return replace(space, axes=axes[:, :-4:-1] / np.sqrt(variances[-1] or 1.0))
