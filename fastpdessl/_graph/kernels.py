"""The k-NN graph gradient and Hessian, and the energy along a line: one pass each over the list of edges.

The energy is the paper's equation (1) up to a constant: the sum over edges of w |g|^p / p, with g = u[head] - u[tail].
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Chunk, Float1D, Float2D, Index1D, Out
from .._base.jit import chunk_of, inline, parallel
from .._solvers.power_law import PARTS, power, secant_stiffness, target_gradient

_GRAIN = 15_000  # A thread takes at least this many edges.


class WeightedEdges(NamedTuple):
    """Each array is (edges,), and w = ``unit * weights``."""

    heads: Index1D
    tails: Index1D
    weights: Float1D
    unit: float


class Iterate(NamedTuple):
    """Where Newton's method stands. ``u`` and ``step`` are (nodes,)."""

    u: Float1D
    step: Float1D
    t: float
    p: float
    floor: float
    """Below this |g|, the flux is linear."""


@inline
def _target_after_step(g: float, dg: float, last_slope: float, at: Iterate, least_flux: float) -> float:
    """The gradient g* that would carry q, the flux that the last linear solve sent through an edge.

    That solve stood at g0 = g - t dg, and so q = |g0|^(p-2) g0 + ``last_slope`` dg.
    """
    g0 = g - at.t * dg
    q = power(max(abs(g0), at.floor), at.p - 2) * g0 + last_slope * dg
    return target_gradient(abs(q), q * g, abs(g), at.p, least_flux)


@parallel("H_edges", _GRAIN)
def gradient_and_hessian(
    chunk: Chunk, edges: WeightedEdges, blocks: Index1D, at: Iterate, factor: float, exponent: float,
    H_edges: Out[Float1D], H_diagonal: Out[Float1D], minus_gradient: Out[Float1D],
) -> None:  # fmt: skip
    """The gradient and Hessian of the paper's equation (1). For each edge ij, with g = u_i - u_j and c = |g|^(p-2):

        dE/du_i += w c g,    dE/du_j -= w c g,    H_ij = -w k,    H_ii += w k,    H_jj += w k.

    k is the slope of the flux c g: its secant from g to a target g*, which is (p - 1) c if g* = |g|. After a step, g*
    follows from the last Hessian. With an empty step, g* = factor |g|^exponent, so that with both at 1, H is exact.

    ``H_edges`` is (edges,), and holds w k. ``H_diagonal`` and ``minus_gradient`` are (nodes,), and are added to. Block
    b has the edges ``blocks[b]:blocks[b + 1]``, and no two blocks meet at a node.
    """
    heads, tails, weights, unit = edges
    u, du, p, floor = at.u, at.step, at.p, at.floor
    least_flux = floor ** (p - 1)
    for block in chunk_of(len(blocks) - 1, chunk):
        for edge in range(blocks[block], blocks[block + 1]):
            i, j = heads[edge], tails[edge]
            w = weights[edge] * unit
            g = u[i] - u[j]
            if len(du):
                g_star = _target_after_step(g, du[i] - du[j], H_edges[edge] / max(w, 1e-300), at, least_flux)
            else:
                g_star = factor * power(abs(g), exponent)
            c, _, k = secant_stiffness(abs(g), g_star, p, floor)
            H_edges[edge] = wk = w * k
            H_diagonal[i] += wk
            H_diagonal[j] += wk
            minus_gradient[i] -= w * c * g
            minus_gradient[j] += w * c * g


@parallel("edges", 2 * _GRAIN)
def edge_line_derivatives(chunk: Chunk, edges: WeightedEdges, at: Iterate, sums: Out[Float2D]) -> None:
    """For each of PARTS, at u + t step: the energy's two derivatives in t, p times the energy, and the largest |g|."""
    heads, tails, weights, unit = edges
    u, step, t, p, floor = at
    for part in chunk_of(PARTS, chunk):
        slope, curvature, energy, largest = 0.0, 0.0, 0.0, 0.0
        for edge in chunk_of(len(heads), (np.int64(part), PARTS)):
            dg = step[heads[edge]] - step[tails[edge]]
            g = u[heads[edge]] - u[tails[edge]] + t * dg
            weight = weights[edge] * unit * power(max(abs(g), floor), p - 2)
            slope += weight * g * dg
            curvature += weight * dg * dg * (p - 1 if abs(g) > floor else 1.0)
            energy += weight * g * g
            largest = max(largest, abs(g))
        sums[part, 0], sums[part, 1], sums[part, 2], sums[part, 3] = slope, curvature, energy, largest
