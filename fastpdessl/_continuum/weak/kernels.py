"""Kernels for the weak form: its residual and Jacobian, and nonlinear Gauss-Seidel relaxation.

The quadrature points of a patch are consecutive. At each, the flux is CONDUCTANCE g, and the stiffness is
STIFFNESS I + RADIAL g g^T, where those are the rows of the (3, points) ``coefficients``.

The relaxation is for patches of degree 1 at large p.
Newton's method shrinks a gradient by a fraction of about 3 / p in a step, so it is slow to remove the roughness that a
new mesh or an overshoot leaves. Minimising over one unknown at a time removes it at once, however flat the region is.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ..._core.jit import chunk_of, parallel, serial
from ..._core.storage import stored
from ..._core.types import Chunk, Float1D, Float2D, Float4D, Index1D, Index2D, Out, Short1D, Static

CONDUCTANCE, STIFFNESS, RADIAL = range(3)
UNROLLED = ((3, 4), (7, 8), (2, 9))
"""The (components, nodes) of the usual patches: of degree 1 in 2-D and in 3-D, and of degree 2 in 2-D."""
_MOST_ITERATIONS = 5
_CLOSE = 0.3  # The search along one unknown ends when about this fraction of the energy around it is left to gain.


@stored("elements")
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


@serial
def relax(
    elements: Elements, unknowns: Index1D, starts: Index1D, places: Index1D, roots: Float1D, p: float,
    g: Out[Float2D], change: Out[Float1D],
) -> None:  # fmt: skip
    """Move each of the ``unknowns`` in turn by the t that minimises the sum of w |g + t grad phi|^p over its patches.

    ``places[starts[a]:starts[a + 1]]`` are the flat places of unknown a in ``elements.nodes``, and ``roots`` has
    w^(2/p) for each patch. The (components, patches) gradients ``g`` are kept up to date, and ``change`` gains each t.
    Newton's method runs on the 2/p-th power of the sum, which is close to a parabola in t.
    """
    _, kind, basis_gradients, scale = elements
    size = basis_gradients.shape[3]
    most = 0
    for i in range(len(starts) - 1):  # Numba takes seconds to compile np.diff.
        most = max(most, int(np.int64(starts[i + 1]) - np.int64(starts[i])))
    parabolas = np.empty((most, 3))
    for unknown in unknowns:
        own, low, high = places[starts[unknown] : starts[unknown + 1]], np.inf, -np.inf
        for k in range(len(own)):
            patch, node = own[k] // size, own[k] % size
            a, b, c = 0.0, 0.0, 0.0
            for axis in range(len(g)):
                slope = scale[patch] * basis_gradients[kind[patch], 0, axis, node]
                a, b, c = a + slope * slope, b + slope * g[axis, patch], c + g[axis, patch] ** 2
            parabolas[k, 0], parabolas[k, 1], parabolas[k, 2] = a * roots[patch], b * roots[patch], c * roots[patch]
            low, high = min(low, -b / a), max(high, -b / a)
        t = 0.0
        for _ in range(_MOST_ITERATIONS):
            largest, total, first, second = 1e-200, 0.0, 0.0, 0.0
            for k in range(len(own)):
                largest = max(largest, parabolas[k, 2] + t * (2 * parabolas[k, 1] + t * parabolas[k, 0]))
            for k in range(len(own)):
                square = max(parabolas[k, 2] + t * (2 * parabolas[k, 1] + t * parabolas[k, 0]), 1e-30 * largest)
                term, rate = (square / largest) ** (p / 2), 2 * (parabolas[k, 1] + t * parabolas[k, 0]) / square
                total, first = total + term, first + term * rate
                second += term * (2 * parabolas[k, 0] / square + (p / 2 - 1) * rate * rate)
            first /= total
            second = second / total - (p / 2 - 1) * first * first
            low, high = (low, min(high, t)) if first > 0 else (max(low, t), high)
            t = t - first / second if low <= t - first / second <= high else (low + high) / 2
            if not p * first * first / second > _CLOSE:
                break
        change[unknown] += t
        for k in range(len(own)):
            patch, node = own[k] // size, own[k] % size
            for axis in range(len(g)):
                g[axis, patch] += t * scale[patch] * basis_gradients[kind[patch], 0, axis, node]
