"""The three energies in the paper's normalisation. For a smooth u they agree as n grows and epsilon shrinks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks, scalars
from .._core.options import public
from .._core.types import Array, DensityFunction, Eta
from .._graph.energy import GraphEnergy
from .._graph.epsilon import WeightFunction, epsilon_graph, sigma_eta
from .domain import Frame
from .nonlocal_model import Lattice
from .polynomials import gauss

_CELLS = {1: 4096, 2: 128, 3: 24}


@public
def discrete_energy(points: Any, values: Any, *, p: float, epsilon: float, eta: Eta = "indicator") -> float:
    """Evaluate the discrete energy, the paper's equation (1).

    That is the sum over all i, j of eta_epsilon(|x_i - x_j|) |u_i - u_j|^p, divided by epsilon^p n^2.

    Parameters
    ----------
    points : array-like of shape (n, d)
        The nodes.
    values : array-like of shape (n,)
        The function u there.
    p : float
        The exponent.
    epsilon : float
        The radius of interaction.
    {weight_function}

    Returns
    -------
    float
        The energy.

    {paper}

    Examples
    --------
    >>> discrete_energy([0.0, 0.5], [0.0, 2.0], p=3, epsilon=1.0)
    4.0
    """
    weights = epsilon_graph(points, scalars.positive(epsilon, "epsilon"), eta=eta)
    n = weights.shape[0]
    return GraphEnergy(weights, p).value(checks.label_values(values, n) / epsilon) / n**2


def _frame(rho: DensityFunction, bounds: Any) -> Frame:
    box = checks.box(bounds, len(np.atleast_2d(bounds)))
    checks.low_dimension(len(box), "this energy")
    return Frame(rho, box, 0.0)


def _sample(u: Callable[[Array], Array], frame: Frame, unit: Array) -> Array:
    return checks.label_values(u(frame.box[:, 0] + unit * frame.widths), len(unit), "values of u")


@public
def continuum_energy(
    u: Callable[[Array], Array], rho: DensityFunction, *, p: float, bounds: Any, eta: Eta = "indicator"
) -> float:
    """Evaluate the continuum energy of a smooth function, the paper's equation (5).

    That is sigma_eta times the integral of |grad u|^p rho^2. An even grid does not resolve a minimiser's cusps: for
    those, use ``sigma_eta(...) * u.energy``.

    Parameters
    ----------
    {continuum_energy}
    {weight_function}

    Returns
    -------
    float
        The energy.

    {paper}

    Examples
    --------
    >>> round(continuum_energy(lambda x: 2 * x[:, 0], lambda x: np.ones(len(x)), p=3, bounds=[(0, 1)]), 6)
    4.0
    """
    frame = _frame(rho, bounds)
    p = scalars.exponent(p)
    step = 1e-6
    d = frame.d
    nodes, weights = gauss(3)
    index = np.indices([3 * _CELLS[d]] * d).reshape(d, -1).T
    unit = (index // 3 + nodes[index % 3]) / _CELLS[d]
    weights = (weights[index % 3] / _CELLS[d]).prod(axis=1)
    rises = np.array([_sample(u, frame, unit + shift) - _sample(u, frame, unit - shift) for shift in step * np.eye(d)])
    gradient_norms = np.linalg.norm(rises / (2 * step * frame.widths[:, None]), axis=0)
    integral = (weights * gradient_norms**p * (frame.mean * frame.density(unit)) ** 2).sum() * frame.widths.prod()
    return sigma_eta(eta, p=p, d=d) * float(integral)


@public
def nonlocal_energy(
    u: Callable[[Array], Array], rho: DensityFunction, *, p: float, bounds: Any, epsilon: float, eta: Eta = "indicator"
) -> float:
    """Evaluate the non-local energy of the paper's section 2.2.

    That is epsilon^-p times the double integral of eta_epsilon(|x - z|) |u(x) - u(z)|^p rho(x) rho(z).

    Parameters
    ----------
    {continuum_energy}
    epsilon : float
        The radius of interaction.
    {weight_function}

    Returns
    -------
    float
        The energy.

    {paper}

    Examples
    --------
    >>> round(nonlocal_energy(lambda x: 2 * x[:, 0], lambda x: np.ones(len(x)), p=3, bounds=[(0, 1)], epsilon=0.001), 1)
    4.0
    """
    frame = _frame(rho, bounds)
    grid = Lattice(
        frame, WeightFunction(eta), scalars.positive(epsilon, "epsilon") / frame.longest, scalars.exponent(p), None
    )
    return grid.energy(_sample(u, frame, grid.points))
