"""Flexible preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from .._base.arrays import Float1D, Out
from .._base.jit import summing
from .._base.types import Array

Raw = tuple[Array, Array, Array]


def raw(matrix: csr_matrix) -> Raw:
    """CSR arrays with unsigned indices, which spare the kernels a test for negative ones."""
    return matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data


@summing
def dot(a: Float1D, b: Float1D) -> float:
    """Unlike BLAS, this wakes no second pool of threads."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@summing
def _update(
    x: Out[Float1D], r: Out[Float1D], direction: Out[Float1D], image: Out[Float1D], z: Float1D, az: Float1D, first: bool
) -> tuple[float, float]:
    """One CG step, given z and A z. Returns r . z before the step, and the step's fall in the energy norm."""
    mixed, curvature = 0.0, 0.0
    for i in range(0 if first else len(x)):
        mixed += z[i] * image[i]
        curvature += direction[i] * image[i]
    beta = 0.0 if first else -mixed / curvature
    along, curvature = 0.0, 0.0
    for i in range(len(x)):
        direction[i] = z[i] + beta * direction[i]
        image[i] = az[i] + beta * image[i]
        along += direction[i] * r[i]
        curvature += direction[i] * image[i]
    if not curvature > 0:
        return along, np.nan
    alpha = along / curvature
    for i in range(len(x)):
        x[i] += alpha * direction[i]
        r[i] -= alpha * image[i]
    return along, alpha * along


def conjugate_gradients(
    precondition: Callable[[Array], tuple[Array, Array]], rhs: Array, rtol: float, limit: int
) -> tuple[Array, bool, int]:
    """Solve A x = rhs, where ``precondition(r)`` returns an approximate solution z and A z.

    Stops when the last step is below ``rtol`` of x, in the energy norm and in the maximum norm: rows whose weights
    are tiny, as at large p, hardly show in the first. Returns x, whether it got there, and the iterations.
    """
    x, direction, image = (np.zeros(len(rhs)) for _ in range(3))
    if not rhs.any():
        return x, True, 0
    r = rhs.copy()
    total = 0.0
    for iteration in range(1, limit + 1):
        z, az = precondition(r)
        along, gain = _update(x, r, direction, image, z, az, iteration == 1)
        if not gain > 0:
            return x, iteration > 1 and abs(along) <= 1e-24 * total, iteration
        total += gain
        if gain <= rtol**2 * total and max(z.max(), -z.min()) <= rtol * max(x.max(), -x.min()):
            return x, True, iteration
    return x, False, limit
