"""Choose the smoothing from the data, by least-squares cross-validation in a cosine basis.

Rules of thumb such as Scott's see only the cloud's overall spread, and blur the gaps that decide the labels.
"""

from functools import partial

import numpy as np

from .._core.threads import alongside, threads
from .._core.types import Array
from .parts import Part

_CELLS = {1: 4096, 2: 512, 3: 64}
_SHELLS = 4096
_FEWEST_STEPS = 10
_HIDES_GRID = 0.6  # A kernel this many steps wide leaves ripples of 0.2%.
_HEAP = 2  # A heap counts for at most this many times the copies that 99% of positions stay within.


def grid_step(values: Array) -> float:
    """The step that the values were rounded to, or 0. A step counts only if most values have neighbours at it."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    if len(gaps) < _FEWEST_STEPS or 2 * len(distinct) > len(values):
        return 0.0
    step = float(np.median(gaps))
    return (
        step if np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.05) > 0.9 and gaps.min() > 0.9 * step else 0.0
    )


def _untied(unit: Array, weights: Array) -> tuple[Array, Array, float, Array | float]:
    """The sample without the effects of ties; the sum of its independent points' squared weights; its grid's steps.

    Rounded coordinates are spread over their steps again. Other copies are left out together, or they would vouch
    for each other and drive the bandwidth to zero; and a heap of them counts for little more than a usual point.
    """
    if not len(unit):
        return unit, weights, 0.0, 0.0
    keys = (unit * np.pi ** np.arange(unit.shape[1])).sum(axis=1)
    starts = np.flatnonzero(np.diff(np.sort(keys), prepend=-1))
    if len(starts) == len(unit):
        return unit, weights, float(np.square(weights).sum()), 0.0
    order = np.argsort(keys)
    unit, weights, counts = unit[order], weights[order], np.diff(starts, append=len(unit))
    kept = np.minimum(counts, _HEAP * np.quantile(counts, 0.99, method="lower"))
    weights = weights * np.repeat(kept / counts, counts)
    weights /= weights.sum()
    # Copies of whole rows, as from a repeated file, leave no point single. Rounding does, where the points are sparse.
    if counts.min() == 1 and (steps := np.array([grid_step(values) for values in unit.T])).all():
        spread = np.abs(unit + steps * np.random.default_rng(0).uniform(-0.5, 0.5, unit.shape))
        return np.minimum(spread, 2 - spread), weights, float(np.square(weights).sum()), steps
    return unit, weights, float(np.square(np.add.reduceat(weights, starts)).sum()), 0.0


def _power(unit: Array, weights: Array, cells: Array) -> Array:
    """The flat squared cosine coefficients of the histogram on the unit cube."""
    from scipy.fft import dctn

    flat = np.ravel_multi_index(
        tuple(np.minimum((x * m).astype(int), m - 1) for x, m in zip(unit.T, cells, strict=True)), cells
    )
    histogram = np.bincount(flat, weights, cells.prod()).astype(float, copy=False).reshape(cells)
    return dctn(histogram, norm="ortho", overwrite_x=True, workers=threads()).ravel() ** 2 * cells.prod()


def _shells(cells: Array, frequencies: Array, per_shell: float) -> Array:
    """The flat number of each coefficient's shell, given the lowest frequency along each axis."""
    squares = sum(np.ix_(*[(np.arange(m) * lowest) ** 2 for m, lowest in zip(cells, frequencies, strict=True)]))
    return (np.sqrt(squares).ravel() / per_shell + 0.5).astype(int)


class Spectrum:
    """The power of a part's sample at each frequency, with lengths measured in the box's longest side."""

    def __init__(self, part: Part) -> None:
        box, n, (_, points, weights) = part
        assert weights is not None
        d = len(box)
        sides = box[:, 1] - box[:, 0]
        self.longest = float(sides.max())
        # Rounding hides the noise of a shift or a change of units. NumPy is quicker on columns than on short rows.
        unit = np.round((np.asfortranarray(points) - box[:, 0]) / sides, 7)
        kept = ((unit >= 0) & (unit <= 1)).all(axis=1) & (weights > 0)
        unit = unit.T.compress(kept, axis=1).T
        weights = weights[kept] / (weights[kept].sum() or 1)

        unit, weights, self.noise, steps = _untied(unit, weights)
        self.step = float((steps * sides).max() / self.longest)
        self.shortfall = len(points) / max(n, 1)

        finest = min(_CELLS[d] * (sides.max() ** d / sides.prod()) ** (1 / d), 4 * _CELLS[d], 64 + 8 * len(unit))
        cells = np.ceil(np.round(finest * sides / self.longest, 4)).astype(int)
        self.cell = 1 / finest
        self.spread = (
            float(np.sqrt(np.cov(unit.T * sides[:, None], aweights=weights, ddof=0).reshape(d, d).trace() / d))
            if len(unit)
            else 0.0
        )
        per_shell = np.sqrt(d) * finest / _SHELLS
        power, shell = alongside(
            partial(_power, unit, weights, cells), partial(_shells, cells, self.longest / sides, per_shell)
        )
        self._power = np.bincount(shell, power)
        self._modes = np.bincount(shell)
        self.frequency = np.pi * per_shell * np.arange(len(self._modes))

    def best(self, filters: Array, noise: float) -> int:
        """Which row of ``filters`` (gains at ``frequency``) has the least squared error at this level of ``noise``?"""
        signal = (self._power - self.noise * self._modes) / max(1 - self.noise, 1e-9)
        return int(((1 - filters) ** 2 * signal + filters**2 * noise * self._modes).sum(axis=1).argmin())


def default_bandwidth(spectrum: Spectrum, d: int) -> float:
    """A Gaussian bandwidth, cross-validated on the sample and shrunk at the rate n^(-1 / (d + 4)) for the rest."""
    if not 0 < spectrum.noise < 1 - 1e-9:  # The sample has at most one distinct position.
        return spectrum.longest / 4
    widest = 1.2 * spectrum.spread / spectrum.longest * spectrum.noise ** (1 / (d + 4))  # No density needs more.
    candidates = spectrum.cell * 2 ** np.arange(-0.5, max(np.log2(widest / spectrum.cell), 0), 1 / 6)
    chosen = candidates[spectrum.best(np.exp(-np.outer(candidates**2 / 2, spectrum.frequency**2)), spectrum.noise)]
    return float(
        max(chosen * spectrum.shortfall ** (1 / (d + 4)), spectrum.cell / 2**0.5, _HIDES_GRID * spectrum.step)
        * spectrum.longest
    )
