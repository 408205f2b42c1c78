"""The constitutive law of every energy here, sum(w |g|^p) / p, where the gradient g is linear in the unknowns.

The flux is |g|^(p-2) g, made linear below ``floor`` so that a flat region keeps a finite, positive stiffness.

Newton's tangent is a poor guide on a power law: it overshoots from below and creeps from above. So each edge or
quadrature point has a target gradient: the size of g that would carry the flux which the last linear solve sent
through it, negative if that flux opposes g. The stiffness is the secant from g to the target, which tends to the
tangent as the two meet.
"""

import numpy as np

from .._base.jit import inline
from .._base.types import Array

PARTS = 16
"""The number of partial sums."""
# Scaling the Hessian's diagonal by this keeps pivots positive where stiffnesses differ by more than float64 can
# hold. It alters the steps, not the minimiser.
DIAGONAL_SHIFT = 1 + 1e-14
# At large p, all of a node's stiffnesses can underflow. With this added, the node stays where it is.
LEAST_DIAGONAL = 1e-300

STIFF = 4
"""Above this p, the steps of Newton's method need more care."""


def weights_on_the_way(weights: Array, unit: float, q: float, p: float) -> Array:
    """The weights for the exponent q of a homotopy that ends at p: w^((q - 1) / (p - 1)), with w = unit * weights.

    Along a path, a slope is proportional to w^(-1 / (p - 1)), so these give every exponent the final slopes.
    """
    return weights if q == p else (unit * weights) ** ((q - 1) / (p - 1)) / unit


@inline
def power(x: float, exponent: float) -> float:
    """x^exponent, without a call to pow for the exponents of p = 2, 3 and 4."""
    if exponent == 1:
        return x
    if exponent == 0.5:
        return np.sqrt(x)
    if exponent == 0:
        return 1.0
    return x * x if exponent == 2 else x**exponent


@inline
def secant_stiffness(size: float, target: float, p: float, floor: float) -> tuple[float, float, float]:
    """The conductance |g|^(p-2) at |g| = ``size`` and at the target, and the slope of the flux between the two."""
    size = max(size, floor)
    goal = max(abs(target), floor)
    at_size, at_goal = power(size, p - 2), power(goal, p - 2)
    signed = goal if target >= 0 else -goal
    tangent = (p - 1) * at_size if size > floor else at_size
    apart = abs(size - signed) > 1e-6 * size
    return at_size, at_goal, (at_size * size - at_goal * signed) / (size - signed) if apart else tangent


@inline
def target_gradient(flux: float, agreement: float, size: float, p: float, least_flux: float) -> float:
    """The target for a flux of size ``flux``, whose product with g is ``agreement``, where |g| is now ``size``."""
    goal = power(flux, 1 / (p - 1)) if flux > least_flux else 0.0
    # A lower target would be so much softer than the tangent that steps overshoot.
    return max(goal if agreement >= 0 else -goal, (1 - 3 / (p - 1)) * size)
