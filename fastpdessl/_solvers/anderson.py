"""Anderson's method for a fixed point x = g(x) (Walker and Ni, 2011)."""

from collections.abc import Callable

import numpy as np

from .._base.progress import tracked
from .._base.types import Array

_MEMORY = 10
_RIDGE = 1e-10  # This keeps the least-squares problem definite when its columns repeat.


def fixed_point(step: Callable[[Array], tuple[Array, float]], x: Array, tol: float, limit: int) -> tuple[Array, float]:
    """Iterate until the size of the residual, which ``step`` returns beside g(x), is below ``tol``.

    With f = g - x, and the last differences of f and of g as the rows of dF and dG, the next x is g - gamma dG, where
    gamma minimises |f - gamma dF|. Returns the g with the least residual, and that residual.
    """
    df, dg = np.zeros((2, _MEMORY, len(x)))
    gram, best, last = np.zeros((_MEMORY, _MEMORY)), (x, np.inf), None
    for k in tracked(range(limit), "solve"):
        g, size = step(x)
        best = (g, size) if size < best[1] else best
        if size < tol:
            break
        f = g - x
        if last is None:
            x, last = g, (f, g)
            continue
        row, used = (k - 1) % _MEMORY, min(k, _MEMORY)
        np.subtract(f, last[0], out=df[row])
        np.subtract(g, last[1], out=dg[row])
        gram[row, :used] = gram[:used, row] = df[:used] @ df[row]
        products = gram[:used, :used] * (1 + _RIDGE * np.eye(used)) + 1e-300 * np.eye(used)
        x, last = g - np.linalg.solve(products, df[:used] @ f) @ dg[:used], (f, g)
    return best
