"""The k-NN graph gradient and Hessian, and the energy along a line: one pass each over the list of edges.

The energy is the paper's equation (1) up to a constant: the sum over edges of w |g|^p / p, with g = u[head] - u[tail].
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Float1D, Float2D, Index1D, Out, Share
from .._base.jit import parallel, share_of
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


@parallel("stiffness", _GRAIN)
def gradient_and_hessian(
    share: Share, edges: WeightedEdges, blocks: Index1D, at: Iterate, factor: float, exponent: float,
    stiffness: Out[Float1D], diagonal: Out[Float1D], descent: Out[Float1D],
) -> None:  # fmt: skip
    """The k-NN graph gradient and Hessian of the paper's equation (1), from the edges between each two of ``blocks``.

    The (nodes,) ``descent`` gains minus the gradient, -sum over j of w_ij |u_i - u_j|^(p-2) (u_i - u_j). The Hessian
    is the graph Laplacian of the (edges,) weights ``stiffness``, and ``diagonal`` gains their sums. Each is w times
    the secant to the edge's target gradient. If u has just moved by t step, that follows from the last stiffness. If
    the step is empty, it is ``factor * |g|^exponent``, so that with both at 1 the Hessian is exact. Blocks share no
    node.
    """
    heads, tails, weights, unit = edges
    u, step, t, p, floor = at
    least_flux = floor ** (p - 1)
    for block in share_of(len(blocks) - 1, share):
        for edge in range(blocks[block], blocks[block + 1]):
            head, tail = heads[edge], tails[edge]
            weight = weights[edge] * unit
            g = u[head] - u[tail]
            if len(step):
                dg = step[head] - step[tail]
                before = g - t * dg
                flux = power(max(abs(before), floor), p - 2) * before + stiffness[edge] / max(weight, 1e-300) * dg
                target = target_gradient(abs(flux), flux * g, abs(g), p, least_flux)
            else:
                target = factor * power(abs(g), exponent)
            conductance, _, secant = secant_stiffness(abs(g), target, p, floor)
            stiffness[edge] = entry = weight * secant
            diagonal[head] += entry
            diagonal[tail] += entry
            descent[head] -= weight * conductance * g
            descent[tail] += weight * conductance * g


@parallel("edges", 2 * _GRAIN)
def edge_line_derivatives(share: Share, edges: WeightedEdges, at: Iterate, sums: Out[Float2D]) -> None:
    """For each of PARTS, at u + t step: the energy's two derivatives in t, p times the energy, and the largest |g|."""
    heads, tails, weights, unit = edges
    u, step, t, p, floor = at
    for part in share_of(PARTS, share):
        slope, curvature, energy, largest = 0.0, 0.0, 0.0, 0.0
        for edge in share_of(len(heads), (np.int64(part), PARTS)):
            dg = step[heads[edge]] - step[tails[edge]]
            g = u[heads[edge]] - u[tails[edge]] + t * dg
            weight = weights[edge] * unit * power(max(abs(g), floor), p - 2)
            slope += weight * g * dg
            curvature += weight * dg * dg * (p - 1 if abs(g) > floor else 1.0)
            energy += weight * g * g
            largest = max(largest, abs(g))
        sums[part, 0], sums[part, 1], sums[part, 2], sums[part, 3] = slope, curvature, energy, largest
