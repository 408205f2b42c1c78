"""Kernels for the weak form's residual and Jacobian.

The quadrature points of a patch are consecutive. At each, the flux is CONDUCTANCE g, and the stiffness is
STIFFNESS I + RADIAL g g^T, where those are the rows of the (3, points) ``coefficients``.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ..._base.arrays import (
    Float1D,
    Float2D,
    Float3D,
    Float4D,
    Index1D,
    Index2D,
    Long1D,
    Out,
    Share,
    Short1D,
    Short2D,
    Static,
)
from ..._base.jit import parallel, serial, share_of

CONDUCTANCE, STIFFNESS, RADIAL = range(3)
UNROLLED = ((3, 4), (7, 8), (2, 9))
"""The (components, nodes) of the usual patches: of degree 1 in 2-D and in 3-D, and of degree 2 in 2-D."""


class Elements(NamedTuple):
    nodes: Index2D
    """(patches, nodes): the unknowns of each patch."""
    kind: Short1D
    basis_gradients: Float4D
    """(kinds, points of a patch, components, nodes), for a root patch."""
    scale: Float1D
    """2^level, for each patch."""


@parallel("out", 15_000)
def gradients(share: Share, elements: Elements, u: Float1D, out: Out[Float2D]) -> None:
    """out[:, point] = scale * sum over a of grad phi_a(point) u[nodes[patch, a]], as (components, points)."""
    nodes, kind, basis_gradients, scale = elements
    _, points, components, size = basis_gradients.shape
    for patch in share_of(len(kind), share):
        base = u[nodes[patch, 0]]  # Small patches would otherwise magnify the rounding of u.
        for point in range(points):
            for axis in range(components):
                total = 0.0
                for a in range(1, size):
                    total += basis_gradients[kind[patch], point, axis, a] * (u[nodes[patch, a]] - base)
                out[axis, np.int64(patch) * points + point] = total * scale[patch]


@parallel("matrices", 30_000)
def patch_systems(
    share: Share, elements: Elements, weights: Float1D, g: Float2D, coefficients: Float2D, matrices: Out[Float3D],
    residuals: Out[Float2D], unrolled: Annotated[Static, (1, 4, 8, 9)],
) -> None:  # fmt: skip
    """Each patch's residual, sum(w flux . grad phi_a), and its Jacobian, sum(w grad phi_a . stiffness grad phi_b).

    They are (patches, nodes) and (patches, nodes, nodes). This is the weak form of the paper's equation (2).
    ``unrolled`` is the number of nodes, for a shape in ``UNROLLED``, or else 1.
    """
    _, kind, basis_gradients, scale = elements
    _, points, components, size = basis_gradients.shape
    if len(unrolled) > 1:
        components = 2 if len(unrolled) == 9 else len(unrolled) - 1
        size = len(unrolled)
    for patch in share_of(len(kind), share):
        own = kind[patch]
        for a in range(size):
            residuals[patch, a] = 0.0
            for b in range(size):
                matrices[patch, a, b] = 0.0
        for point in range(points):
            i = np.uint64(np.int64(patch) * points + point)
            weight = weights[i] * scale[patch]
            stiffness = weight * scale[patch] * coefficients[STIFFNESS, i]
            radial = weight * scale[patch] * coefficients[RADIAL, i]
            for a in range(size):
                along = 0.0
                for axis in range(components):
                    along += basis_gradients[own, point, axis, a] * g[axis, i]
                residuals[patch, a] += weight * coefficients[CONDUCTANCE, i] * along
                for axis in range(components):
                    flux = stiffness * basis_gradients[own, point, axis, a] + radial * along * g[axis, i]
                    for b in range(matrices.shape[2]):
                        matrices[patch, a, b] += flux * basis_gradients[own, point, axis, b]


@serial
def list_couplings(
    starts: Index1D, uses: Index1D, nodes: Index2D, seen: Out[Long1D], cursor: Out[Index1D], indices: Out[Index1D]
) -> None:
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
    indptr: Index1D,
    indices: Index1D,
    starts: Index1D,
    uses: Index1D,
    nodes: Index2D,
    place: Out[Short1D],
    slots: Out[Short2D],
) -> None:
    """For each use (patch * nodes + a) of a row, the place in that row of each of the patch's nodes."""
    for row in range(len(starts) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            place[indices[slot]] = slot - indptr[row]
        for use in range(starts[row], starts[row + 1]):
            for b in range(nodes.shape[1]):
                slots[use, b] = place[nodes[uses[use] // nodes.shape[1], b]]


@parallel("matrices", 50_000)
def assemble(
    share: Share, indptr: Index1D, starts: Index1D, uses: Index1D, slots: Short2D, matrices: Float2D,
    residuals: Float1D, data: Out[Float1D], rhs: Out[Float1D],
) -> None:  # fmt: skip
    """Sum the patches' rows into the fixed pattern. Each thread owns whole rows, so no two write one entry."""
    for row in share_of(len(starts) - 1, share):
        for slot in range(indptr[row], indptr[row + 1]):
            data[slot] = 0.0
        total = 0.0
        for use in range(starts[row], starts[row + 1]):
            total -= residuals[uses[use]]
            for b in range(slots.shape[1]):
                data[indptr[row] + slots[use, b]] += matrices[uses[use], b]
        rhs[row] = total
