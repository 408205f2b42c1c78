"""The paper's epsilon graph, and the weight functions eta that it shares with the non-local model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks, scalars
from .._core.options import public
from .._core.types import Array, Eta
from .._search.exact import tree_suits
from .knn import MAX_EDGES

_NAMED: dict[str, Callable[[Array], Array]] = {
    "indicator": lambda t: (t < 1).astype(float),
    "gaussian": lambda t: np.exp(-t * t / 2),
}
_NEGLIGIBLE = 1e-6
_FARTHEST = 1e3


class WeightFunction:
    """A checked eta. Beyond ``reach`` it is below a millionth of eta(0), and graphs and stencils drop it."""

    def __init__(self, eta: Eta) -> None:
        self._function = eta if callable(eta) else _NAMED[scalars.choice(eta, "eta", _NAMED)]
        t = np.r_[0, np.geomspace(1 / _FARTHEST, _FARTHEST, 1001)]
        values = self(t)
        if not values[0] > 0 or (np.diff(values) > 1e-12 * values[0]).any():
            raise ValueError("eta must be positive at 0 and must never increase")
        least = _NEGLIGIBLE * values[0]
        if values[-1] > least:
            raise ValueError(f"eta must fall to 0, but eta({_FARTHEST:g}) = {values[-1]:g}")
        first = int(np.argmax(values <= least))
        low, high = t[first - 1], t[first]
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if self(np.array([middle]))[0] > least else (low, middle)
        self.reach = float(high)

    def __call__(self, t: Array) -> Array:
        try:
            values = np.asarray(self._function(t), float)
        except (TypeError, ValueError):  # A function written for one number at a time.
            values = np.vectorize(self._function, otypes=[float])(t)
        if values.shape != t.shape or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError("eta must return one finite, non-negative number for each distance")
        return values


@public
def sigma_eta(eta: Eta = "indicator", *, p: float, d: int) -> float:
    """Find the constant of the paper's equation (4): the integral of eta(|x|) |x_1|^p over R^d.

    Parameters
    ----------
    {weight_function}
    p : float
        The exponent.
    d : int
        The dimension.

    Returns
    -------
    float
        The constant sigma_eta.

    {paper}

    Examples
    --------
    >>> round(sigma_eta("indicator", p=2, d=2), 6)  # pi / 4
    0.785398
    """
    from scipy.integrate import quad

    weight = WeightFunction(eta)
    p = scalars.exponent(p)
    d = scalars.whole(d, "d")
    sphere = 2 * math.pi ** ((d - 1) / 2) * math.exp(math.lgamma((p + 1) / 2) - math.lgamma((d + p) / 2))

    def moment(low: float, high: float) -> float:
        return quad(lambda t: weight(np.array([t]))[0] * t ** (p + d - 1), low, high, epsabs=0, limit=200)[0]

    total = moment(0, weight.reach)
    for doubling in range(16):
        tail = moment(weight.reach * 2**doubling, weight.reach * 2 ** (doubling + 1))
        total += tail
        if tail <= 1e-9 * total:
            return sphere * total
    raise ValueError(f"sigma_eta is infinite or nearly so: eta must fall well faster than t^-{p + d:g}")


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
