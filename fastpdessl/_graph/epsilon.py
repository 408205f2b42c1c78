"""The paper's epsilon graph."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import scalars
from .._base.types import Array, Eta
from .._gate import checks
from .._options.signatures import public
from .._search.tree import tree_suits
from .eta import WeightFunction
from .knn import MAX_EDGES


@public
def epsilon_graph(points: Any, epsilon: float | None = None, *, eta: Eta = "indicator", p: float = 3) -> sp.csr_matrix:
    """Build the graph of the paper's equation (3), W[i, j] = eta(|x_i - x_j| / epsilon) / epsilon^d.

    Parameters
    ----------
    points : array-like of shape (n, d)
        The nodes.
    epsilon : float, optional
        The radius. By default it lies in the window of the paper's equation (7): just above the connectivity radius,
        and below n^(-1/p) where n is large enough to allow both.
    {weight_function}
    p : float, default=3
        The exponent that the default radius is for.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (n, n)
        The weights, with no diagonal. Those below a millionth of the largest are dropped.

    {paper}

    Examples
    --------
    >>> epsilon_graph([0.0, 1.0, 3.0], 2.0).toarray()
    array([[0. , 0.5, 0. ],
           [0.5, 0. , 0. ],
           [0. , 0. , 0. ]])
    """
    x = checks.finite_points(points)
    weight = WeightFunction(eta)
    n, d = x.shape
    epsilon = default_epsilon(x, scalars.exponent(p)) if epsilon is None else scalars.positive(epsilon, "epsilon")
    if abs(d * np.log10(epsilon)) > 290:
        raise ValueError(f"epsilon^-d is out of float64's range at epsilon = {epsilon:g}, d = {d}; rescale the points")
    i, j = _close_pairs(x, epsilon * weight.reach * (1 + 1e-12)).T
    distances = np.sqrt(sum((x[i, axis] - x[j, axis]) ** 2 for axis in range(d)))
    upper = sp.csr_matrix((weight(distances / epsilon) / epsilon**d, (i, j)), (n, n))
    return sp.csr_matrix(upper + upper.T)


def default_epsilon(points: Array, p: float) -> float:
    """The window is stated for the unit cube, so it is scaled by the side of a cube as large as the cloud."""
    n = len(points)
    sides = np.diff(np.quantile(points[:: n // 65536 + 1], [0.02, 0.98], axis=0), axis=0)[0] / 0.96
    sides = sides[sides > 1e-3 * sides.max()]
    if len(sides) == 0:
        return 1.0
    d = len(sides)
    log = np.log(n + 1)
    lower = log**0.75 / np.sqrt(n) if d == 2 else (log / n) ** (1 / d)
    return float(np.exp(np.log(sides).mean()) * lower * np.clip(np.sqrt(n ** (-1 / p) / lower), 1, 1.25))


def _close_pairs(x: Array, radius: float) -> Array:
    """Pairs i < j within ``radius``, refused if a sample shows that they would be too many."""
    from scipy.spatial import cKDTree, distance

    probes = x[:: len(x) // 256 + 1]
    tree = cKDTree(x)
    edges = tree.query_ball_point(probes, radius, return_length=True).mean() * len(x) / 2
    if edges > MAX_EDGES / 4:
        raise ValueError(f"this epsilon makes about {edges:.1e} edges; the limit is {MAX_EDGES / 4:.0e}. Lower it")
    if tree_suits(*x.shape):
        return tree.query_pairs(radius, output_type="ndarray")
    step = 2**22 // len(x) + 1
    return np.vstack(
        [np.argwhere(np.triu(distance.cdist(x[i : i + step], x[i:]) <= radius, 1)) + i for i in range(0, len(x), step)]
    )
