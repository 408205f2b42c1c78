"""The space of shapes: points of a scan are near if their surroundings look alike."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base.errors import warn
from .._base.types import Array, State
from .._clouds.cloud import ArrayCloud, Cloud
from .._gate.checks import require_shapes
from .._scans.cloud import FeatureCloud
from .._scans.describe import describe
from .._scans.lattice import Unsuitable, find_lattice
from .._scans.workspace import InMemory, Workspace

_FLAT = 0.1  # The deviation of log(1 + height / spacing) over bare, level ground is less than this.
_LEAST_DEVIATION = np.array([0.25, 0.25, 0.05])  # So that a feature that hardly varies is not blown up to noise.
_OTHER_SURVEY = 2.0


def _usable(cloud: Cloud, workspace: Workspace | None) -> Workspace:
    workspace = workspace or Workspace()
    if cloud.dimension != 3:
        raise Unsuitable(f"shape needs three coordinates, with the height last, not {cloud.dimension}")
    if not cloud.local and isinstance(workspace.shelf, InMemory):
        raise ValueError(
            "shape features need the points in memory; `fastpdessl label --scheduler` finds them on a cluster"
        )
    return workspace


class Found(NamedTuple):
    space: "Shape"
    cloud: Cloud
    nearest: Array
    """The row nearest to each pick, or -1."""


@dataclass(frozen=True)
class Shape:
    """The scales of the scan that was fitted. Another scan is described in them, from its own neighbourhoods."""

    spacing: float
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, cloud: Cloud, picks: Array, workspace: Workspace | None) -> Found:
        workspace = _usable(cloud, workspace)
        lattice, _ = find_lattice(cloud, None)
        found = describe(cloud, lattice, workspace, picks)
        if found.deviation[0] < _FLAT:
            raise Unsuitable("the scan is too flat: next to nothing stands above the ground")
        space = cls(lattice.spacing, found.mean, np.maximum(found.deviation, _LEAST_DEVIATION))
        return Found(space, FeatureCloud(found, space.mean, space.deviation), found.nearest)

    def apply(self, cloud: Cloud, workspace: Workspace | None = None) -> Cloud:
        workspace = _usable(cloud, workspace)
        if cloud.n == 0:
            return ArrayCloud(np.empty((0, 3)))
        lattice, own = find_lattice(cloud, self.spacing)
        if np.isnan(own):
            warn("a model of shapes judges each point by those around it, and these are too few: pass a whole scan")
        elif not 1 / _OTHER_SURVEY < own / self.spacing < _OTHER_SURVEY:
            warn(
                f"these points are about {own:.3g} apart, and the model was fitted on points {self.spacing:.3g} apart;"
                " it suits only whole scans with the same units and a like density"
            )
        return FeatureCloud(describe(cloud, lattice, workspace, np.empty((0, 3))), self.mean, self.deviation)

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, spacing: float, mean: Array, deviation: Array) -> Self:
        require_shapes((mean, (3,)), (deviation, (3,)))
        return cls(spacing, mean, deviation)
