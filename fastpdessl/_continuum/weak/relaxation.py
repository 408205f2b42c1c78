"""Nonlinear Gauss-Seidel relaxation, for patches of degree 1 at large p.

Newton's method shrinks a gradient by a fraction of about 3 / p in a step, so it is slow to remove the roughness that a
new mesh or an overshoot leaves. Minimising over one unknown at a time removes it at once, however flat the region is.
"""

import numpy as np

from ..._base.arrays import Float1D, Float2D, Index1D, Out
from ..._base.jit import serial
from .kernels import Elements

_MOST_ITERATIONS = 5
_CLOSE = 0.3  # The search along one unknown ends when about this fraction of the energy around it is left to gain.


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
