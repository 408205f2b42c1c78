"""Kernels for the weak form's residual and Jacobian.

``slopes`` is (kinds, links of a patch, components, nodes) for a root patch, and ``zoom`` is 2^level. The links of a
patch are consecutive.
"""

import numpy as np

from .._base.jit import parallel, prange, serial
from .._base.types import Array, Static
from .._solvers.law import CONDUCTANCE, RADIAL, STIFFNESS


@parallel
def gradients(
    nodes: Array,
    kind: Array,
    slopes: Array,
    zoom: Array,
    u: Array,
    scale: float,
    out: Array,
    axes: Static,
    local: Static,
) -> None:
    for patch in prange(len(kind)):
        base = u[nodes[patch, 0]]  # Small patches would otherwise magnify the rounding of u.
        for point in range(slopes.shape[1]):
            for axis in range(len(axes)):
                total = 0.0
                for node in range(1, len(local)):
                    total += slopes[kind[patch], point, axis, node] * (u[nodes[patch, node]] - base)
                out[axis, np.int64(patch) * slopes.shape[1] + point] = total * (zoom[patch] * scale)


@parallel
def patch_systems(
    kind: Array, slopes: Array, zoom: Array, weights: Array, g: Array, law: Array, matrices: Array, residuals: Array,
    axes: Static, local: Static,
) -> None:  # fmt: skip
    """Each patch's Jacobian and residual."""
    for patch in prange(len(kind)):
        own = kind[patch]
        for a in range(len(local)):
            residuals[patch, a] = 0.0
            for b in range(len(local)):
                matrices[patch, a, b] = 0.0
        for point in range(slopes.shape[1]):
            link = np.uint64(np.int64(patch) * slopes.shape[1] + point)
            weight = weights[link] * zoom[patch]
            conductance, stiffness = weight * law[CONDUCTANCE, link], weight * zoom[patch] * law[STIFFNESS, link]
            radial = weight * zoom[patch] * law[RADIAL, link] if len(axes) > 1 else 0.0
            for a in range(len(local)):
                along = 0.0
                for axis in range(len(axes)):
                    along += slopes[own, point, axis, a] * g[axis, link]
                residuals[patch, a] += conductance * along
                for axis in range(len(axes)):
                    flux = stiffness * slopes[own, point, axis, a] + radial * along * g[axis, link]
                    for b in range(slopes.shape[3]):
                        matrices[patch, a, b] += flux * slopes[own, point, axis, b]


@serial
def list_couplings(starts: Array, uses: Array, nodes: Array, seen: Array, cursor: Array, indices: Array) -> None:
    """Count in ``cursor`` the rows that share a patch with each row, and list them in order if ``indices`` has room.

    ``seen`` comes filled with -1.
    """
    for row in range(len(starts) - 1):
        for use in range(starts[row], starts[row + 1]):
            patch = uses[use] // np.uint32(nodes.shape[1])
            for b in range(nodes.shape[1]):
                other = nodes[patch, b]
                if seen[other] != row and len(indices):
                    indices[cursor[other]] = row
                cursor[other] += seen[other] != row
                seen[other] = row


@serial
def find_slots(
    indptr: Array, indices: Array, starts: Array, uses: Array, nodes: Array, place: Array, slots: Array
) -> None:
    """For each use (patch * nodes + a) of a row, the place in that row of each of the patch's nodes."""
    for row in range(len(starts) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            place[indices[slot]] = slot - indptr[row]
        for use in range(starts[row], starts[row + 1]):
            for b in range(nodes.shape[1]):
                slots[use, b] = place[nodes[uses[use] // nodes.shape[1], b]]


@parallel
def gather(
    indptr: Array, starts: Array, uses: Array, slots: Array, matrices: Array, residuals: Array, data: Array, rhs: Array,
    local: Static,
) -> None:  # fmt: skip
    """Sum the patches' rows into the fixed pattern. Each thread owns whole rows, so no two write one entry."""
    for row in prange(len(starts) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            data[slot] = 0.0
        total = 0.0
        for use in range(starts[row], starts[row + 1]):
            total -= residuals[uses[use]]
            for b in range(len(local)):
                data[indptr[row] + slots[use, b]] += matrices[uses[use], b]
        rhs[row] = total
