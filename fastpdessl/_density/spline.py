"""The spline kernel density estimate: a smoothing spline through the KDE, kept non-negative."""

from functools import partial, reduce
from itertools import product
from math import factorial
from typing import Any

import numpy as np
import scipy.linalg

from .._core import checks
from .._core.inputs import as_cloud
from .._core.options import checked, public
from .._core.reporting import ConvergenceWarning, warn
from .._core.types import Array
from .._solvers.cg import conjugate_gradients, dot
from .bandwidth import Spectrum
from .binning import Grid
from .bspline import Density, along_axes, basis
from .kde import KernelSettings, SplineSettings, estimate
from .parts import Part

_MAX_STEPS = 5000


@public
def skde(
    points: Any,
    bandwidth: Any = None,
    bounds: Any = None,
    knots: int = 64,
    smoothing: float | None = 1e-6,
    *,
    boundary: str = "reflect",
    kernel: str = "gaussian",
    weights: Any = None,
) -> Density:
    """Estimate a density by a smoothing spline through the KDE.

    This is the paper's equations (9) to (11), kept non-negative: the u >= 0 that minimises
    mean((u - KDE)^2 at the knots) + smoothing * mean(|D^2 u|^2).

    Parameters
    ----------
    {sample_and_bandwidth}
    knots : int, default=64
        The number of evenly spaced knots on each axis.
    smoothing : float or None, default=1e-6
        The paper's lambda, for coordinates divided by the longest side of the bounds, so it means the same in any
        units. Features narrower than about smoothing^(1/4) of that side are smoothed away. None cross-validates it.
    {kernel_and_weights}

    Returns
    -------
    Density
        It is zero outside the bounds, if you give any.

    {paper}

    Examples
    --------
    >>> rho = skde(np.linspace(0, 1, 1000), bandwidth=0.05)
    >>> rho([0.5]).round(2)
    array([1.])
    """
    cloud = as_cloud(points, weights)
    options = checked(
        {"bandwidth": bandwidth, "boundary": boundary, "kernel": kernel, "knots": knots, "smoothing": smoothing}
    )
    plain = KernelSettings.of(options, cloud.dimension, for_solver=False)
    spline = partial(fit_spline, SplineSettings.of(options, cloud.dimension, smoothing=None))
    return estimate(cloud, checks.optional_box(bounds, cloud.dimension), plain, spline)


def fit_spline(settings: SplineSettings, part: Part, plain: Density) -> Density:
    knots, smoothing = settings.knots, settings.smoothing
    sides = plain.bounds[:, 1] - plain.bounds[:, 0]
    values = plain.on_grid(knots)
    if smoothing is None:
        smoothing = _cross_validate(Spectrum(part), plain, knots)
    scale = values.max() or 1.0
    coefficients = _Fit(knots, sides / sides.max(), smoothing).solve(values / scale) * scale
    rho = Density(
        coefficients, Grid(plain.bounds, np.full(len(sides), knots - 1)), plain.bounds, plain.bandwidth, plain.outside
    )
    rho.smoothing = float(smoothing)
    return rho


def _cross_validate(spectrum: Spectrum, plain: Density, knots: int) -> float:
    """The spline multiplies frequency w by 1 / (1 + lambda w^4), on top of the kernel."""
    width = np.mean(np.diag(plain.bandwidth) if np.ndim(plain.bandwidth) == 2 else plain.bandwidth) / spectrum.longest
    w = spectrum.frequency
    candidates = np.geomspace((np.pi * knots) ** -4.0, 1e-2, 60)
    filters = np.exp(-((width * w) ** 2) / 2) * (w < np.pi * knots) / (1 + np.outer(candidates, w**4))
    return float(candidates[spectrum.best(filters, spectrum.noise * spectrum.shortfall)])


class _Fit:
    """The quadratic c.A c / 2 - b.c in the spline's coefficients. A is a sum of Kronecker products."""

    def __init__(self, knots: int, sides: Array, smoothing: float) -> None:
        cells = knots - 1
        d = len(sides)
        self._at_knots = basis(np.arange(knots, dtype=float), cells)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        nodes = np.add.outer(np.arange(cells), (nodes + 1) / 2).ravel()
        weights = np.tile(weights / 2, cells) / cells
        grams = [(b := basis(nodes, cells, order)).T.multiply(weights).tocsr() @ b for order in range(3)]
        misfit = (self._at_knots.T @ self._at_knots / knots).tocsr()
        # An axis much thinner than the rest is held as good as straight by a far smaller penalty than its own.
        steepness = cells / np.maximum(sides, 0.03)
        self._terms = [(1.0, [misfit] * d)] + [
            (smoothing * 2 / np.prod([factorial(k) for k in orders]) * np.prod(steepness ** (2 * np.array(orders))),
             [grams[k] for k in orders])
            for orders in product(range(3), repeat=d) if sum(orders) == 2
        ]  # fmt: skip
        # The eigenvectors of (bending, mass) nearly diagonalise every term, which makes a good preconditioner.
        self._modes = scipy.linalg.eigh(grams[2].toarray(), (grams[0] + misfit).toarray())[1]
        self._diagonal = sum(
            factor
            * reduce(np.multiply.outer, [np.abs((self._modes * (m @ self._modes)).sum(axis=0)) for m in matrices])
            for factor, matrices in self._terms
        )
        self._shape = (cells + 3,) * d
        self._mass = float(cells) ** -d

    def _multiply(self, c: Array) -> Array:
        return np.ravel(sum(factor * along_axes(matrices, c.reshape(self._shape)) for factor, matrices in self._terms))

    def _solve_shifted(self, rhs: Array, shift: float, rtol: float) -> tuple[Array, bool]:
        d = len(self._shape)
        diagonal = self._diagonal + shift * reduce(np.multiply.outer, [(self._modes**2).sum(axis=0)] * d)

        def precondition(r: Array) -> tuple[Array, Array]:
            z = along_axes(
                [self._modes] * d, along_axes([self._modes.T] * d, r.reshape(self._shape)) / diagonal
            ).ravel()
            return z, self._multiply(z) + shift * z

        return conjugate_gradients(precondition, rhs, rtol, 500)[:2]

    def solve(self, values: Array) -> Array:
        b = along_axes([self._at_knots.T / len(values)] * values.ndim, values).ravel()
        c, converged = self._solve_shifted(b, 0.0, 1e-8)
        if c.min() < 0:
            c, converged = self._constrain(c, b)
        if not converged:
            warn("the spline fit did not converge; try fewer knots", ConvergenceWarning)
        return c.reshape(self._shape)

    def _constrain(self, c: Array, b: Array) -> tuple[Array, bool]:
        """Minimise over c >= 0 by the alternating direction method, with one inexact solve a step."""
        shift = self._mass
        multiplier = np.zeros_like(c)
        feasible = np.maximum(c, 0)
        for step in range(1, _MAX_STEPS):
            residual = b + shift * (feasible - c) - multiplier - self._multiply(c)
            c = c + self._solve_shifted(residual, shift, 0.5)[0]
            relaxed = 1.6 * c - 0.6 * feasible
            before = feasible
            feasible = np.maximum(relaxed + multiplier / shift, 0)
            multiplier += shift * (relaxed - feasible)
            gap = c - feasible
            change = (feasible - before) * (shift / self._mass)
            errors = (along_axes([self._at_knots] * len(self._shape), e.reshape(self._shape)) for e in (gap, change))
            if step % 5 == 0 and max(np.abs(error).max() for error in errors) <= 5e-5:
                return feasible, True
            if step % 20 == 0 and step < 500:  # Balance the two residuals.
                shift *= np.clip((dot(gap, gap) / (dot(change, change) + 1e-300)) ** 0.25, 0.2, 5)
        return feasible, False
