"""Whether to learn from where points are or from the shape around them."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import name_rows, warn
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._gate.labels import Labels, Targets
from .._options.table import Options
from .._scans.lattice import Unsuitable
from .._scans.workspace import Workspace
from .._search.exact import Neighbours
from .._spaces.interface import Space
from .._spaces.shape import Shape

_IN_OWN_UNITS = ("bounds", "bandwidth", "epsilon")
_JUDGED = 2000


@dataclass(frozen=True)
class ByShape:
    space: Space
    cloud: Cloud
    kept: Array
    """The labels that are used."""
    rows: Array


def _misses(points: Array, targets: Targets) -> float:
    """The mean squared error of predicting each label by the nearest other. For classes it is twice the share wrong."""
    asked = np.arange(0, len(points), len(points) // _JUDGED + 1)
    nearest = Neighbours(frozen(points)).query(frozen(points[asked]), 2)[1]
    others = np.where(nearest[:, 0] == asked, nearest[:, 1], nearest[:, 0])
    return float(np.square(targets[asked].dense() - targets[others].dense()).sum(axis=1).mean())


def _by_shape(cloud: Cloud, labels: Labels, workspace: Workspace | None) -> ByShape:
    space, features, nearest = Shape.of(cloud, np.empty((0, 3)) if labels.picks is None else labels.picks, workspace)
    rows = nearest if labels.rows is None else labels.rows
    if 2 * len(kept := np.flatnonzero(rows >= 0)) <= len(rows) and len(np.unique(labels.targets.index[kept])) < len(
        labels.targets.table
    ):
        raise Unsuitable("most picks lie far from every point of the scan")
    return ByShape(space, features, kept, rows[kept])


def _automatic(
    cloud: Cloud, labels: Labels, options: Options, workspace: Workspace | None, *, classes: bool
) -> tuple[ByShape | None, str]:
    targets = labels.targets
    if named := [name for name in _IN_OWN_UNITS if getattr(options, name) is not None] + ["density"] * callable(
        options.density
    ):
        return None, f"{named[0]} is in the units of the positions"
    if options.metric != "euclidean":
        return None, f"the metric is {options.metric}"
    if len(targets.table) < 2 or len(targets) < 3 or (classes and len(targets) == len(targets.table)):
        return None, "the labels are too few to tell; that takes two or more of a class"
    try:
        shape = _by_shape(cloud, labels, workspace)
    except Unsuitable as reason:
        return None, str(reason)
    positions = cloud.take(shape.rows)
    here, there = (_misses(points, targets[shape.kept]) for points in (shape.cloud.take(shape.rows), positions))
    if classes:
        why = f"{1 - here / 2:.0%} of labels agree with the nearest by shape, and {1 - there / 2:.0%} by position"
    else:
        why = f"a label differs from the nearest other by {here**0.5:.3g} by shape, and {there**0.5:.3g} by position"
    return shape if here <= there else None, why


def choose_features(
    cloud: Cloud, labels: Labels, options: Options, workspace: Workspace | None, *, classes: bool
) -> tuple[ByShape | None, Report]:
    if options.features == "auto":
        shape, why = _automatic(cloud, labels, options, workspace, classes=classes)
    elif options.metric != "euclidean":
        raise ValueError(f'features="shape" needs coordinates in one unit of length, not metric={options.metric!r}')
    else:
        shape, why = _by_shape(cloud, labels, workspace), "asked for"
    if shape and len(far := np.setdiff1d(np.arange(len(labels.targets)), shape.kept)):
        warn(f"left out, as they lie far from every point of the scan: {name_rows(far + 1, 'pick')}")
    return shape, {"features": "shape" if shape else "position", "features_reason": why}
