"""A drop-in for ``scipy.stats.gaussian_kde``."""

from contextlib import AbstractContextManager, ExitStack
from functools import wraps
from typing import Any

import numpy as np
from scipy import stats

from ._base.types import Array
from ._drop_in.break_even import kernels_pay

__all__ = ["gaussian_kde", "patch"]

# SciPy's measured seconds for each pair of a point and a query, and for each point, are about these times d + 8.
_PAIR, _POINT = 8e-10, 1e-9
_LEAST = 1.5e-4  # On a shorter call, our preparations take as long as SciPy does.


def _log_density(kde: Any, points: Any) -> Array | None:
    """None for a call that is left to SciPy, such as one that it would refuse."""
    x, factor = np.atleast_2d(np.asarray(points)), getattr(kde, "cho_cov", None)
    x = x.T if x.shape == (1, kde.d) else x
    if factor is None or x.ndim != 2 or len(x) != kde.d or not x.size:
        return None
    if not kernels_pay((kde.d + 8) * kde.n * (x.shape[1] * _PAIR + _POINT), _LEAST):
        return None
    arrays = (kde.dataset, kde.weights, factor, x)
    usual = all(isinstance(a, np.ndarray) and np.can_cast(a.dtype, float) for a in arrays)
    if not usual or np.asarray(kde.covariance).dtype != float:
        return None
    from ._drop_in.kde import log_density

    with np.errstate(all="ignore"):
        return log_density(*map(np.asarray, arrays))


def _density(kde: Any, points: Any) -> Array | None:
    with np.errstate(under="ignore"):
        return None if (logs := _log_density(kde, points)) is None else np.exp(logs)


def patch() -> AbstractContextManager[Any]:
    """Make SciPy's own ``gaussian_kde`` as fast as the drop-in, for libraries such as seaborn and pandas.

    It changes the class itself, so the order of the imports does not matter, and it holds for every thread.

    Returns
    -------
    context manager
        It undoes the change at the end of a ``with``. Without one, the change lasts.

    Examples
    --------
    >>> from scipy import stats
    >>> x = np.linspace(0, 1, 5001)
    >>> with patch():
    ...     stats.gaussian_kde(x)(x)[[0, 2500]].round(2)
    array([0.5, 1. ])
    """
    undo = ExitStack()
    for name, fast in [("evaluate", _density), ("__call__", _density), ("logpdf", _log_density)]:
        method = vars(stats.gaussian_kde)[name]
        if not hasattr(method, "_is_patched"):
            setattr(stats.gaussian_kde, name, _trying(fast, method))
            undo.callback(setattr, stats.gaussian_kde, name, method)
    return undo


def _trying(fast: Any, method: Any) -> Any:
    @wraps(method)
    def patched(self: Any, *given: Any, **named: Any) -> Array:
        found = fast(self, *given, *named.values()) if len(given) + len(named) == 1 else None
        return method(self, *given, **named) if found is None else found

    vars(patched)["_is_patched"] = True
    return patched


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
        found = _density(self, points)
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
        logs = _log_density(self, x)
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
