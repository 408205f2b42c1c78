"""The continuum problem with its units taken out: the box is the unit cube, and the density has mean 1."""

from functools import reduce

import numpy as np

from .._base.types import Array, DensityFunction
from .._density.bspline import Density
from .._density.settings import as_matrix
from .._density.voids import WithVoids
from .._density.warped import Warped
from .._gate import checks
from .domain import Domain, corners_of

_PROBES = {1: 8192, 2: 256, 3: 32}
_MOST_PROBES = {1: 2**16, 2: 1024, 3: 128}


class Frame:
    """``sides`` are the box's sides divided by the longest, so that distances stay isotropic."""

    domain: Domain | None = None
    """The support of the density, unless that is the whole box."""

    def __init__(self, rho: DensityFunction, box: Array, floor: float, labels: Array | None = None) -> None:
        """Only a problem with ``labels`` has a domain."""
        self._rho = rho
        self.box = box
        self.d = len(box)
        self.widths = box[:, 1] - box[:, 0]
        self.longest = float(self.widths.max())
        self.sides = self.widths / self.longest
        # Root patches are within 13% of square, except in a box too thin to afford that.
        rounded = np.round(self.sides, 6)
        shortest = max(rounded.min(), 1 / 1024 if self.d < 3 else 1 / 64)
        across = 4 if shortest > 1 / 8 else 2 if shortest > 1 / 16 else 1
        self.roots = np.maximum(np.round(across * rounded / shortest), 1).astype(np.int64)

        wanted: float = _PROBES[self.d]
        if isinstance(estimate := rho.estimate if isinstance(rho, Warped) else rho, Density):
            width = np.diag(as_matrix(estimate.bandwidth, self.d)).min()
            width = min(width, 1.5 * estimate.cell) if isinstance(estimate, WithVoids) else width
            wanted = max(wanted, round(1.5 * self.longest / width, 3))
        room = np.floor(np.log2(1.5 * _MOST_PROBES[self.d] ** self.d / self.roots.prod()) / self.d)
        self.probe_level = int(max(min(np.ceil(np.log2(wanted / self.roots.max())), room), 0))
        probes = self._probed()
        cells = None if labels is None else self._cells(probes)
        if cells is not None and not isinstance(estimate, Density) and self.probe_level < room:
            self.probe_level += 1  # The edge of a user's own domain is known exactly, so it is worth a closer look.
            cells = self._cells(probes := self._probed())

        self.mean = float(probes.mean())
        self._floor = floor
        if not 0 < self.mean < np.inf or (cells is not None and not cells.any()):
            raise ValueError("the density is zero everywhere inside the bounds")
        self.probes = np.maximum(probes / self.mean, floor)
        """The density at the corners of the uniform grid at ``probe_level``, or NaN outside the domain."""
        if cells is not None and labels is not None:
            self.domain = Domain(cells / self.mean, self.probe_level, self.sides, self.to_unit(labels))
            self.probes[probes == 0] = np.nan

    def _probed(self) -> Array:
        counts = (self.roots << self.probe_level) + 1
        if isinstance(self._rho, Density) and np.array_equal(self._rho.bounds, self.box):
            return self._rho.on_grid(counts)
        axes = np.meshgrid(*[np.linspace(0, 1, m) for m in counts], indexing="ij", copy=False)
        return self._call(np.stack(axes, axis=-1).reshape(-1, self.d)).reshape(counts)

    def _cells(self, probes: Array) -> Array | None:
        """The density in each cell between the probes, if it is 0 in any. On the edge, a cell's centre decides."""
        if probes.all():
            return None
        cells = reduce(np.add, corners_of(probes)) / 2**self.d
        edge = np.argwhere((cells > 0) & reduce(np.logical_or, corners_of(probes == 0)))
        if len(edge):
            cells[tuple(edge.T)] = self._call((edge + 0.5) / cells.shape)
        return None if cells.all() else cells

    def _call(self, unit: Array) -> Array:
        x = np.empty(unit.shape)
        for axis, (low, high) in enumerate(self.box):  # NumPy is slow to broadcast along so short an axis.
            np.minimum(low + unit[:, axis] * self.widths[axis], high, out=x[:, axis])
        return checks.density_values(self._rho, x)

    def density(self, unit: Array) -> Array:
        """The density over its mean, floored. In a cell of the domain where it is 0, the cell's own stands in."""
        values = self._call(unit) / self.mean
        if self.domain:
            zero = np.flatnonzero(values == 0)
            values[zero] = self.domain.at(unit[zero])
        return np.maximum(values, self._floor)

    def to_unit(self, points: Array) -> Array:
        return np.clip((points - self.box[:, 0]) / self.widths, 0, 1)

    def energy(self, log_energy: float, p: float) -> float:
        """Put the box's and the density's units back into the logarithm of an energy."""
        with np.errstate(over="ignore"):
            return float(np.exp(log_energy + (self.d - p) * np.log(self.longest) + 2 * np.log(self.mean)))
