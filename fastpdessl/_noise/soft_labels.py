"""Soft labels at p = 2: minimise the graph's energy plus the sum of (u_i - y_i)^2 / (noise R).

That is kriging with the graph's Green's function as the covariance. R is half the median resistance between two
labels, so ``noise`` is the variance of a label's error as a fraction of the variance between places.
"""

from copy import copy

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import ConvergenceWarning, warn
from .._base.types import Array
from .._graph.graph import degrees
from .._graph.linear_solver import for_screened
from .._graph.screened import Screened
from .._graph.traversal import breadth_first
from .._solvers.kriging import Kriging

DENSE_LABELS = 400  # Up to this many, each label is left out in turn. Beyond, a sample chooses the noise.
_SCREENING = 3e-4  # tau hops^2: enough to make each component definite, and too little to be felt within one.
_TOL = 1e-5
_COLUMNS, _PARTS = 64, 10


class SoftLabels:
    """The soft-label problem for labels at ``nodes``, which need not be distinct."""

    def __init__(self, w: csr_matrix, nodes: Array) -> None:
        self._w = w
        self._nodes = nodes
        self._best = 0.0
        hops = breadth_first(w, nodes).hops
        self._solver = for_screened(w, DENSE_LABELS, small=True)
        self._mass = degrees(w) * _SCREENING / max(hops[hops >= 0].mean(), 1.0) ** 2
        self.sample = np.sort(np.random.default_rng(0).permutation(len(nodes))[:DENSE_LABELS])
        """The labels that choose the noise."""
        system = Screened(w, self._mass, self._solver)
        some = nodes[self.sample]
        green = self._solve(system, some, np.eye(len(some)), some)
        resistances = np.add.outer(np.diag(green), np.diag(green)) - green - green.T
        apart = resistances[some[:, None] != some]
        self.resistance = float(np.median(apart)) / 2 if len(apart) else 1.0
        """R, the unit of the noise."""
        self._covariance = (green + green.T) / (2 * self.resistance)

    def among(self, kept: Array) -> "SoftLabels":
        """The problem for a mask of the labels, on the same graph and with the same best noise."""
        fewer, sampled = copy(self), kept[self.sample]
        fewer._nodes, fewer.sample = self._nodes[kept], np.cumsum(kept)[self.sample[sampled]] - 1
        fewer._covariance = self._covariance[np.ix_(sampled, sampled)]
        return fewer

    def _solve(self, system: Screened, sources: Array, strengths: Array, read: Array) -> Array:
        result = np.empty((len(read), strengths.shape[1]))
        for first in range(0, strengths.shape[1], _COLUMNS):
            part = slice(first, first + _COLUMNS)
            u = np.zeros((len(self._mass), result[:, part].shape[1]))
            np.add.at(u, sources, strengths[:, part])
            if not all(outcome.converged for outcome in system.solve(u, _TOL)):
                warn("weighing the labels against each other did not converge", ConvergenceWarning)
            result[:, part] = u[read]
        return result

    def _left_out(self, sampled: Array, noise: float) -> Array:
        return Kriging(self._covariance, max(noise, _TOL)).held_out(sampled, np.arange(len(sampled)))

    def best_noise(self, sampled: Array) -> float:
        """The noise with the least leave-one-out error on the (sample, columns) targets, to a factor of sqrt(2)."""

        def error(log: float) -> float:
            return float(np.square(sampled - self._left_out(sampled, 2**log)).sum())

        if not self._best:
            rough = min(np.arange(-10.5, 6, 2), key=error)
            self._best = float(2 ** min(rough + np.arange(-1.5, 1.5, 0.5), key=error))
        return self._best

    def _predict(self, y: Array, noise: float, used: Array, read: Array) -> Array:
        penalty = 1 / (noise * self.resistance)
        nodes = self._nodes[used]
        mean = y[used].mean(axis=0)
        shift = self._mass + penalty * np.bincount(nodes, minlength=len(self._mass))
        system = Screened(self._w, shift, self._solver)
        return mean + self._solve(system, nodes, penalty * (y[used] - mean), self._nodes[read])

    def smoothed(self, y: Array, noise: float) -> Array:
        """The minimiser at the labels, for (labels, columns) targets."""
        everyone = np.arange(len(y))
        return self._predict(y, noise, everyone, everyone)

    def held_out(self, y: Array, noise: float) -> Array:
        """What the other labels say at each one: the minimiser without it, or without a tenth if they are many."""
        if len(y) == len(self.sample):
            return self._left_out(y, noise)
        fold = np.random.default_rng(0).permutation(len(y)) % _PARTS
        result = np.empty_like(y)
        for number in range(_PARTS):
            result[fold == number] = self._predict(y, noise, fold != number, fold == number)
        return result
