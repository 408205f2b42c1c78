"""The non-local energy as a graph on a lattice."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..._base.arrays import Chunk, Float1D, Index1D, Int1D, Long1D, Long2D, Out
from ..._base.jit import chunk_of, parallel
from ..._base.types import Array
from ..._graph.eta import WeightFunction
from ..._solvers.cg import raw
from ..fields.tree import lattice
from ..frame import Frame

_CELLS_PER_EPSILON = {1: 16, 2: 4, 3: 2}
_MAX_ENTRIES = 6 * 10**7


class Stencil(NamedTuple):
    masses: Float1D
    """(nodes,): rho dx."""
    places: Long2D
    """(nodes, d), on a lattice of this ``shape``."""
    shape: Long1D
    offsets: Long2D
    """(taps, d), and below the same as steps in the nodes' numbers."""
    jumps: Long1D
    taps: Float1D
    """eta_epsilon at each offset."""


@parallel("stencil", 2000)
def apply_stencil(
    chunk: Chunk, stencil: Stencil, counts: Out[Int1D], indptr: Index1D, indices: Out[Index1D], data: Out[Float1D]
) -> None:
    """Count each node's neighbours and, unless ``data`` is empty, fill in their weights tap * mass * mass."""
    masses, places, shape, offsets, jumps, taps = stencil
    for node in chunk_of(len(masses), chunk):
        found = 0
        for k in range(len(taps)):
            inside = True
            for axis in range(len(shape)):
                inside &= 0 <= places[node, axis] + offsets[k, axis] < shape[axis]
            if inside and len(data):
                other = np.int64(node) + jumps[k]
                indices[indptr[node] + found] = other
                data[indptr[node] + found] = taps[k] * (masses[node] * masses[other])
            found += inside
        counts[node] = found


class Lattice:
    """Nodes at the corners of even cells, and the weights eta_epsilon(|x - z|) rho(x) rho(z) dx dz between them.

    Lengths, ``epsilon`` included, are in the frame's longest side.
    """

    def __init__(self, frame: Frame, eta: WeightFunction, epsilon: float, p: float, resolution: float | None) -> None:
        d = frame.d
        resolution = resolution or max(_CELLS_PER_EPSILON[d] / max(eta.reach / 2, min(eta.reach, 1)), 2)
        cells = np.ceil(np.round(frame.sides * resolution / min(epsilon, 0.25), 6)).clip(1)
        spacing = frame.sides / cells
        radii = np.minimum(np.ceil(eta.reach * epsilon / spacing), cells)
        entries = np.prod(cells + 1) * np.prod(2 * radii + 1) * (1, 0.7, 0.4)[d - 1]
        if entries > _MAX_ENTRIES:
            raise ValueError(
                f"epsilon = {epsilon * frame.longest:g} needs a lattice with about {entries:.1e} weights, and the limit"
                f" is {_MAX_ENTRIES:.0e}; raise epsilon, or use the continuum method"
            )
        self.cells = cells.astype(np.int64)
        radii = radii.astype(np.int64)
        shape = self.cells + 1
        self.places = np.ascontiguousarray(np.indices(tuple(shape)).reshape(d, -1).T)
        self.points = self.places / self.cells
        ends = (self.places == 0) | (self.places == self.cells)
        masses = frame.density(self.points) * np.where(ends, spacing / 2, spacing).prod(axis=1)

        self.inside = frame.domain.at(self.points) > 0 if frame.domain else np.ones(len(masses), bool)
        masses *= self.inside

        # Average eta over each cell, then match its p-th moment, which a sharp edge between nodes would upset.
        offsets = np.indices(tuple(2 * radii + 1)).reshape(d, -1).T - radii
        lengths = np.linalg.norm((offsets[:, None] + (lattice(8, d) - 3.5) / 8) * spacing / epsilon, axis=2)
        fine = eta(lengths.ravel()).reshape(lengths.shape) * (lengths < eta.reach)
        taps = fine.mean(axis=1)
        taps = (taps + taps[::-1]) / 2
        taps *= (fine * lengths**p).mean(axis=1).sum() / (
            taps * np.linalg.norm(offsets * spacing / epsilon, axis=1) ** p
        ).sum()
        kept = (taps > 0) & offsets.any(axis=1)
        offsets = np.ascontiguousarray(offsets[kept])
        taps = taps[kept] / epsilon**d

        n = len(masses)
        stencil = Stencil(masses, self.places, shape, offsets, offsets @ (n // np.cumprod(shape)), taps)
        counts = np.empty(n, np.int32)
        nothing = np.empty(0, np.uint32)
        apply_stencil(stencil, counts, nothing, nothing, np.empty(0))
        indptr = np.r_[0, np.cumsum(counts)].astype(np.int32)
        self.weights = csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
        apply_stencil(stencil, counts, *raw(self.weights))
        if frame.domain:
            self.weights.eliminate_zeros()
        self._frame = frame
        self._epsilon = epsilon
        self._p = p

    def energy(self, u: Array) -> float:
        """The paper's non-local energy of these values at the nodes, in the user's units."""
        w, p = self.weights, self._p
        jumps = np.abs(np.repeat(u, np.diff(w.indptr)) - u[w.indices])
        if (largest := jumps.max(initial=0)) == 0:
            return 0.0
        total = np.einsum("i,i", w.data, (jumps / largest) ** p)
        return self._frame.energy(np.log(total) + p * np.log(largest / self._epsilon), p)
