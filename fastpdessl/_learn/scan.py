"""A fit on a scan: by the shape around each point, and with ``features="auto"`` by its position too."""

import numpy as np

from .._base.errors import name_rows, warn
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._gate.labels import DENSE_CLASSES, Labels
from .._methods.interface import Job
from .._methods.on_scan import POSITION, SHAPE, SHAPE_NEARBY
from .._options.table import Options
from .._scans.lattice import Unsuitable
from .._scans.picks import FARTHEST_PICK, nearest_rows
from .ensemble import Ensemble

_IN_OWN_UNITS = ("bounds", "bandwidth", "epsilon")
# Shape is given up only if the evidence for position is decisive (odds of 20), and several times that for shape.
_DECISIVE, _CLEARLY = 3.0, 4.0


def require_comparable(labels: Labels, options: Options) -> None:
    """``features="auto"`` goes by position alone if the labels cannot weigh that against shape."""
    targets = labels.targets
    named = [name for name in _IN_OWN_UNITS if getattr(options, name) is not None]
    if named or callable(options.density):
        raise Unsuitable(f"{[*named, 'density'][0]} is in the units of the positions")
    if options.metric != "euclidean":
        raise Unsuitable(f"the metric is {options.metric}")
    if targets.columns > DENSE_CLASSES:
        raise Unsuitable(f"there are over {DENSE_CLASSES:,} classes")
    if targets.levels < 2 or len(targets) < 3 or (labels.classes and len(targets) == targets.levels):
        raise Unsuitable("the labels are too few to tell; that takes two or more of a class")


def warn_of_far_picks(near: Array) -> None:
    if len(far := np.flatnonzero(~near)):
        warn(f"left out, as they lie far from every point of the scan: {name_rows(far + 1, 'pick')}")


def snap(cloud: Cloud, labels: Labels, spacing: float) -> tuple[Labels, Array]:
    """The picks, each moved to the nearest point of the scan; and a mask of the given ones that have such a point."""
    rows = labels.rows
    if labels.picks is not None:
        nearest = nearest_rows(cloud, labels.picks, FARTHEST_PICK * spacing)
        rows = np.where(rows < cloud.n, rows, nearest[np.maximum(rows - cloud.n, 0)])
    near = rows >= 0
    targets = labels.targets[near]
    if 2 * near.sum() <= len(rows) and len(np.unique(targets.index)) < targets.levels:
        raise Unsuitable("most picks lie far from every point of the scan")
    return Labels(targets, rows[near], None, labels.classes, labels.priors), near


def weigh_shape_and_position(job: Job, *, together: bool) -> tuple[Ensemble | None, str]:
    """The learners for a scan, and how well shape and position each do, in words.

    Raises Unsuitable if only position explains the held-out labels, or if it explains them better and the two may not
    work ``together``. The classes are then parts of the map, whose model must predict without a whole scan.
    """
    if not len(job.tried):
        return None, "the picks cannot be held out, so position is not used"
    ensemble = Ensemble(job, [SHAPE, SHAPE_NEARBY, POSITION])
    by_shape, by_position = ensemble.weigh(SHAPE), ensemble.weigh(POSITION)
    merits = ensemble.merit(by_shape.held_out), ensemble.merit(by_position.held_out)
    if job.classes:
        reason = "{:.0%} of held-out labels are right by shape alone, and {:.0%} by position alone".format(*merits)
    else:
        reason = "held-out labels are off by {:.3g} by shape alone, and by {:.3g} by position alone".format(*merits)
    if by_position.evidence > (max(_CLEARLY * by_shape.evidence, _DECISIVE) if together else by_shape.evidence):
        raise Unsuitable(reason)
    return ensemble, reason
