"""Kernels for the weak form's residual and Jacobian.

The quadrature points of a patch are consecutive. At each, the flux is CONDUCTANCE g, and the stiffness is
STIFFNESS I + RADIAL g g^T, where those are the rows of the (3, points) ``coefficients``.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ..._base.arrays import Chunk, Float1D, Float2D, Float4D, Index2D, Out, Short1D, Static
from ..._base.jit import chunk_of, parallel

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
def gradients(chunk: Chunk, elements: Elements, u: Float1D, out: Out[Float2D]) -> None:
    """out[:, point] = scale * sum over a of grad phi_a(point) u[nodes[patch, a]], as (components, points)."""
    nodes, kind, basis_gradients, scale = elements
    _, points, components, size = basis_gradients.shape
    for patch in chunk_of(len(kind), chunk):
        base = u[nodes[patch, 0]]  # Small patches would otherwise magnify the rounding of u.
        for point in range(points):
            for axis in range(components):
                total = 0.0
                for a in range(1, size):
                    total += basis_gradients[kind[patch], point, axis, a] * (u[nodes[patch, a]] - base)
                out[axis, np.int64(patch) * points + point] = total * scale[patch]


@parallel("couplings", 15_000)
def patch_systems(
    chunk: Chunk, elements: Elements, weights: Float1D, g: Float2D, coefficients: Float2D, couplings: Out[Float2D],
    diagonals: Out[Float2D], residuals: Out[Float2D], unrolled: Annotated[Static, (1, 4, 8, 9)],
) -> None:  # fmt: skip
    """Each patch's residual, sum(w flux . grad phi_a), and its Jacobian, sum(w grad phi_a . stiffness grad phi_b).

    This is the weak form of the paper's equation (2). ``residuals`` and ``diagonals`` are (patches, nodes), and the
    (patches, pairs) ``couplings`` get minus the entries above the diagonal, row by row. ``unrolled`` is the number
    of nodes, for a shape in ``UNROLLED``, or else 1.
    """
    _, kind, basis_gradients, scale = elements
    _, points, components, size = basis_gradients.shape
    if len(unrolled) > 1:
        size = len(unrolled)
        points, components = (9, 2) if size == 9 else (1, size - 1)
    terms = points * components
    basis = basis_gradients.reshape(-1)
    fluxes = np.empty(terms * size)
    for patch in chunk_of(len(kind), chunk):
        own = basis[np.int64(kind[patch]) * terms * size :]
        for a in range(size):
            residuals[patch, a] = 0.0
        for point in range(points):
            i = np.uint64(np.int64(patch) * points + point)
            weight = weights[i] * scale[patch]
            conductance = weight * coefficients[CONDUCTANCE, i]
            stiffness = weight * scale[patch] * coefficients[STIFFNESS, i]
            radial = weight * scale[patch] * coefficients[RADIAL, i]
            for a in range(size):
                along = 0.0
                for axis in range(components):
                    along += own[np.uint64((point * components + axis) * size + a)] * g[axis, i]
                residuals[patch, a] += conductance * along
                for axis in range(components):
                    at = np.uint64((point * components + axis) * size + a)
                    fluxes[at] = stiffness * own[at] + radial * along * g[axis, i]
        pair = 0
        for a in range(size):
            for b in range(a, size):
                total = 0.0
                for term in range(terms):
                    total += fluxes[np.uint64(term * size + a)] * own[np.uint64(term * size + b)]
                if a == b:
                    diagonals[patch, a] = total
                else:
                    couplings[patch, np.uint64(pair)] = -total
                    pair += 1
