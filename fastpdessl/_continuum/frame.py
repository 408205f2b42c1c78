"""The continuum problem with its units taken out: the box is the unit cube, and the density has mean 1."""

import numpy as np

from .._base.types import Array, DensityFunction
from .._density.bspline import Density
from .._density.settings import as_matrix
from .._density.warped import Warped
from .._gate import checks

_PROBES = {1: 8192, 2: 256, 3: 32}
_MOST_PROBES = {1: 2**16, 2: 1024, 3: 128}


class Frame:
    """``sides`` are the box's sides divided by the longest, so that distances stay isotropic."""

    def __init__(self, rho: DensityFunction, box: Array, floor: float) -> None:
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

        wanted = _PROBES[self.d]
        if isinstance(estimate := rho.estimate if isinstance(rho, Warped) else rho, Density):
            width = np.diag(as_matrix(estimate.bandwidth, self.d)).min()
            width = min(width, getattr(estimate, "detail", width))
            wanted = max(wanted, round(1.5 * self.longest / width, 3))
        room = np.floor(np.log2(1.5 * _MOST_PROBES[self.d] ** self.d / self.roots.prod()) / self.d)
        self.probe_level = int(max(min(np.ceil(np.log2(wanted / self.roots.max())), room), 0))
        counts = (self.roots << self.probe_level) + 1
        if isinstance(rho, Density) and np.array_equal(rho.bounds, box):
            probes = rho.on_grid(counts)
        else:
            axes = np.meshgrid(*[np.linspace(0, 1, m) for m in counts], indexing="ij", copy=False)
            probes = self._call(np.stack(axes, axis=-1).reshape(-1, self.d)).reshape(counts)
        self.mean = float(probes.mean())
        self._floor = floor
        if not 0 < self.mean < np.inf:
            raise ValueError("the density is zero everywhere inside the bounds")
        self.probes = np.maximum(probes / self.mean, floor)
        """The density at the corners of the uniform grid at ``probe_level``."""

    def _call(self, unit: Array) -> Array:
        x = np.empty(unit.shape)
        for axis, (low, high) in enumerate(self.box):  # NumPy is slow to broadcast along so short an axis.
            np.minimum(low + unit[:, axis] * self.widths[axis], high, out=x[:, axis])
        return checks.density_values(self._rho, x)

    def density(self, unit: Array) -> Array:
        """The density over its mean, floored: real clouds fill no box, and a void must still conduct a little."""
        return np.maximum(self._call(unit) / self.mean, self._floor)

    def to_unit(self, points: Array) -> Array:
        return np.clip((points - self.box[:, 0]) / self.widths, 0, 1)

    def energy(self, log_energy: float, p: float) -> float:
        """Put the box's and the density's units back into the logarithm of an energy."""
        with np.errstate(over="ignore"):
            return float(np.exp(log_energy + (self.d - p) * np.log(self.longest) + 2 * np.log(self.mean)))
