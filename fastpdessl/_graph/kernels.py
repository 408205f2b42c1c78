"""Kernels for the graph energy's gradient and Hessian, on a fixed CSR pattern that includes the diagonal."""

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array
from .._solvers.law import CONDUCTANCE, STIFFNESS


@parallel
def differences(heads: Array, tails: Array, u: Array, scale: float, out: Array) -> None:
    for edge in prange(len(out)):
        out[edge] = (u[heads[edge]] - u[tails[edge]]) * scale


@parallel
def assemble(
    indptr: Array, edge_of: Array, diagonal: Array, weights: Array, g: Array, law: Array,
    lift: float, data: Array, rhs: Array,
) -> None:  # fmt: skip
    """Fill the Hessian's ``data`` in place and ``rhs`` with minus the gradient. The diagonal is scaled by ``lift``."""
    conductance, stiffness = law[CONDUCTANCE], law[STIFFNESS]
    for row in prange(len(rhs)):
        flow, total, middle = 0.0, 0.0, diagonal[row]
        for slot in range(indptr[row], indptr[row + 1]):
            edge = edge_of[slot]
            flux = weights[edge] * conductance[edge] * g[edge]
            entry = weights[edge] * stiffness[edge] if slot != middle else 0.0
            flow += flux * np.float64(np.int64(slot < middle) - np.int64(slot > middle))
            total += entry
            data[slot] = -entry
        data[middle] = total * lift
        rhs[row] = flow


@parallel
def inflow(
    indptr: Array, edge_of: Array, diagonal: Array, weights: Array, g: Array, law: Array, rhs: Array, totals: Array
) -> None:
    """Minus the gradient, and each node's total conductance, without touching the Hessian."""
    conductance = law[CONDUCTANCE]
    for row in prange(len(rhs)):
        flow, total, middle = 0.0, 0.0, diagonal[row]
        for slot in range(indptr[row], indptr[row + 1]):
            edge = edge_of[slot]
            entry = weights[edge] * conductance[edge] if slot != middle else 0.0
            flow += entry * (g[edge] if slot < middle else -g[edge])
            total += entry
        rhs[row], totals[row] = flow, total
