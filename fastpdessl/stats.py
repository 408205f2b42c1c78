"""A drop-in for ``scipy.stats.gaussian_kde``."""

from typing import Any

import numpy as np
from scipy import linalg, stats

from ._base.threads import serial_blas
from ._base.types import Array
from ._drop_in.gaussian_sums import log_gaussian_sums

__all__ = ["gaussian_kde"]

# With fewer points, queries or pairs of them, SciPy's exact sum takes no longer than sorting the points does.
_FEWEST_POINTS, _FEWEST_QUERIES, _FEWEST_PAIRS = 200, 32, 2 * 10**6
_FARTHEST = 1e6  # Beyond this many bandwidths, rounding alone moves a logarithm by 0.001.


class gaussian_kde(stats.gaussian_kde):
    """SciPy's kernel density estimate, evaluated fast in up to three dimensions.

    Each value is within 1% of SciPy's, in the tails and in ``logpdf`` too. Small jobs, more dimensions and every other
    method are SciPy's own.

    Parameters
    ----------
    dataset : array-like of shape (d, n) or (n,)
        The points, as columns.
    bw_method : str, float or callable, optional
        As for SciPy.
    weights : array-like of shape (n,), optional
        The weight of each point.

    Examples
    --------
    >>> x = np.linspace(0, 1, 5001)
    >>> gaussian_kde(x)(x)[[0, 2500]].round(2)
    array([0.5, 1. ])
    """

    def _logs(self, points: Any) -> Array | None:
        """The logarithms of the density, or None for a job that is left to SciPy, such as one that it would refuse."""
        x, factor = np.atleast_2d(np.asarray(points)), getattr(self, "cho_cov", None)
        if factor is None or x.ndim != 2 or len(x) != self.d or self.d > 3:
            return None
        if self.n < _FEWEST_POINTS or x.shape[1] < max(_FEWEST_QUERIES, _FEWEST_PAIRS / self.n):
            return None
        if not all(isinstance(a, np.ndarray) and np.can_cast(a.dtype, float) for a in (x, self.dataset, self.weights)):
            return None
        kept = self.weights > 0
        centre = np.median(self.dataset[:, :: self.n // 4096 + 1].astype(float), axis=1, keepdims=True)
        with serial_blas:
            whitening = linalg.inv(factor)
            known, asked = ((whitening @ (a - centre)).T for a in (self.dataset.compress(kept, axis=1), x))
            if not all(-_FARTHEST < a.min() <= a.max() < _FARTHEST for a in (known, asked)):
                return None
            logs = log_gaussian_sums(known, self.weights[kept].astype(float), asked)
        return logs - np.log(np.diag(factor) * np.sqrt(2 * np.pi)).sum()

    def evaluate(self, points: Any) -> Array:
        """Evaluate the density.

        Parameters
        ----------
        points : array-like of shape (d, m)
            Where, as columns.

        Returns
        -------
        ndarray of shape (m,)
            The density.
        """
        logs = self._logs(points)
        return super().evaluate(points) if logs is None else np.exp(logs)

    __call__ = evaluate

    def logpdf(self, x: Any) -> Array:
        """Evaluate the logarithm of the density.

        Parameters
        ----------
        x : array-like of shape (d, m)
            Where, as columns.

        Returns
        -------
        ndarray of shape (m,)
            The logarithms.
        """
        logs = self._logs(x)
        return super().logpdf(x) if logs is None else logs

    def marginal(self, dimensions: Any) -> "gaussian_kde":
        """Keep only some of the axes.

        Parameters
        ----------
        dimensions : int or array-like of int
            Those axes.

        Returns
        -------
        gaussian_kde
            Their marginal density, which is fast too.
        """
        plain = super().marginal(dimensions)
        return gaussian_kde(plain.dataset, plain.factor, plain.weights)
