"""Whether to learn from where points are or from the shape around them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.errors import name_rows, warn
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._gate.labels import Labels, Targets
from .._options.table import Options
from .._scans.lattice import Unsuitable
from .._scans.picks import FARTHEST_PICK, nearest_rows
from .._search.exact import Neighbours
from .._spaces.shape import Survey, feature_weights

_IN_OWN_UNITS = ("bounds", "bandwidth", "epsilon")
_JUDGED = 2000


@dataclass(frozen=True)
class ByShape:
    survey: Survey
    kept: Array
    """The labels that are used."""
    labels: Labels
    """Those, each at a row of the scan."""
    features: Array
    """Standardised, at those rows."""

    def weights(self, among: Array | slice = slice(None)) -> Array:
        return feature_weights(self.features[among], self.labels.targets[among], classes=self.labels.classes)


def _misses(points: Array, targets: Targets) -> float:
    """The mean squared error of predicting each label by the nearest other. For classes it is twice the share wrong."""
    asked = np.arange(0, len(points), len(points) // _JUDGED + 1)
    nearest = Neighbours(frozen(points)).query(frozen(points[asked]), 2)[1]
    others = np.where(nearest[:, 0] == asked, nearest[:, 1], nearest[:, 0])
    return float(np.square(targets[asked].dense() - targets[others].dense()).sum(axis=1).mean())


def _by_shape(survey: Survey, cloud: Cloud, labels: Labels) -> ByShape:
    rows = labels.rows
    if labels.picks is not None:
        nearest = nearest_rows(cloud, labels.picks, FARTHEST_PICK * survey.unweighted.spacing)
        rows = np.where(rows < cloud.n, rows, nearest[np.maximum(rows - cloud.n, 0)])
    kept = np.flatnonzero(rows >= 0)
    targets = labels.targets[kept]
    if 2 * len(kept) <= len(rows) and len(np.unique(targets.index)) < targets.levels:
        raise Unsuitable("most picks lie far from every point of the scan")
    features = survey.cloud(survey.unweighted).take(rows[kept])
    return ByShape(survey, kept, Labels(targets, rows[kept], None, labels.classes), features)


def _automatic(
    survey: Callable[[], Survey], cloud: Cloud, labels: Labels, options: Options
) -> tuple[ByShape | None, str]:
    targets = labels.targets
    named = [name for name in _IN_OWN_UNITS if getattr(options, name) is not None]
    if named or callable(options.density):
        return None, f"{[*named, 'density'][0]} is in the units of the positions"
    if options.metric != "euclidean":
        return None, f"the metric is {options.metric}"
    if targets.levels < 2 or len(targets) < 3 or (labels.classes and len(targets) == targets.levels):
        return None, "the labels are too few to tell; that takes two or more of a class"
    try:
        shape = _by_shape(survey(), cloud, labels)
    except Unsuitable as reason:
        return None, str(reason)
    targets = shape.labels.targets
    # Weights are fitted to these very labels and so flatter shape. They count only where there are attributes to weigh.
    here = _misses(shape.features[:, :3], targets)
    if shape.survey.unweighted.attributes:
        here = min(here, _misses(shape.features * shape.weights(), targets))
    there = _misses(cloud.take(shape.labels.rows), targets)
    if labels.classes:
        why = f"{1 - here / 2:.0%} of labels agree with the nearest by shape, and {1 - there / 2:.0%} by position"
    else:
        why = f"a label differs from the nearest other by {here**0.5:.3g} by shape, and {there**0.5:.3g} by position"
    return shape if here <= there else None, why


def choose_features(
    survey: Callable[[], Survey], cloud: Cloud, labels: Labels, options: Options
) -> tuple[ByShape | None, Report]:
    if options.features == "auto":
        shape, why = _automatic(survey, cloud, labels, options)
    else:
        shape = _by_shape(survey(), cloud, labels)
        why = "asked for"
    if shape and len(far := np.setdiff1d(np.arange(len(labels.targets)), shape.kept)):
        warn(f"left out, as they lie far from every point of the scan: {name_rows(far + 1, 'pick')}")
    return shape, {"features": "shape" if shape else "position", "features_reason": why}
