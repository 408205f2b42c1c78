"""A drop-in for ``scipy.stats.gaussian_kde``. Every other name of ``scipy.stats`` is here too, and is SciPy's own."""

from contextlib import AbstractContextManager
from typing import Any

from scipy import stats

from ._core.types import Array
from ._drop_in import densities, patches

__all__ = ["gaussian_kde", "patch"]


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(stats, name)


def patch() -> AbstractContextManager[Any]:
    """Make SciPy's own ``gaussian_kde`` as fast as the drop-in, for libraries such as seaborn and pandas.

    It changes the class itself, so the order of the imports does not matter, and it holds for every thread.

    Returns
    -------
    context manager
        It undoes the change at the end of a ``with``. Without one, the change lasts.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> x = np.linspace(0, 1, 5001)
    >>> with patch():
    ...     stats.gaussian_kde(x)(x)[[0, 2500]].round(2)
    array([0.5, 1. ])
    """
    return patches.patch_libraries("scipy")


class gaussian_kde(stats.gaussian_kde):
    """SciPy's kernel density estimate, evaluated fast.

    Each value is within 1% of SciPy's, in the tails and in ``logpdf`` too. Small jobs and every other method are
    SciPy's own.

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
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 5001)
    >>> gaussian_kde(x)(x)[[0, 2500]].round(2)
    array([0.5, 1. ])
    """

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
        found = densities.evaluate(self, points)
        return super().evaluate(points) if found is None else found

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
        logs = densities.logpdf(self, x)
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
