"""The fast forms of SciPy's ``gaussian_kde`` and scikit-learn's ``KernelDensity``, for the drop-ins and ``patch``.

Each takes the method's own arguments, and returns None for a call that is left to the original, such as one that it
would refuse. The kernels are imported once a call is known to pay for them.
"""

from typing import Any

import numpy as np

from .._core.types import Array
from .overlay import kernels_pay

# SciPy's measured seconds for each pair of a point and a query, and for each point, are about these times d + 8.
_PAIR, _POINT = 8e-10, 1e-9
_TREE_PAIR = 3e-9  # The same for scikit-learn's tree, which visits every pair at its default tolerances.
_LEAST = 1.5e-4  # On a shorter call, our preparations take as long as SciPy does.
_SCIPY_TOL, _SKLEARN_TOL = 1e-2, 1e-3


def logpdf(kde: Any, x: Any) -> Array | None:
    x, factor = np.atleast_2d(np.asarray(x)), getattr(kde, "cho_cov", None)
    x = x.T if x.shape == (1, kde.d) else x
    if factor is None or x.ndim != 2 or len(x) != kde.d or not x.size:
        return None
    if not kernels_pay((kde.d + 8) * kde.n * (x.shape[1] * _PAIR + _POINT), _LEAST):
        return None
    dataset, weights = kde.dataset, kde.weights
    usual = all(isinstance(a, np.ndarray) and np.can_cast(a.dtype, float) for a in (dataset, weights, factor, x))
    if not usual or np.asarray(kde.covariance).dtype != float:
        return None
    from .kde import log_density

    with np.errstate(all="ignore"):
        return log_density(np.asarray(dataset), np.asarray(weights), np.asarray(factor), x, _SCIPY_TOL)


def evaluate(kde: Any, points: Any) -> Array | None:
    with np.errstate(under="ignore"):
        return None if (logs := logpdf(kde, points)) is None else np.exp(logs, out=logs)


def score_samples(model: Any, X: Any) -> Array | None:
    """It is a ``gaussian_kde`` whose covariance is h^2 I."""
    from sklearn.utils.validation import validate_data

    usual = model.kernel == "gaussian" and model.metric in ("euclidean", "l2") and not model.metric_params
    if not (usual and hasattr(model, "tree_")):
        return None
    (n, d), queries = model.tree_.data.shape, (getattr(X, "shape", None) or [len(X) if isinstance(X, list) else 0])[0]
    if not kernels_pay((d + 8) * n * queries * _TREE_PAIR, 10 * _LEAST):
        return None
    x = validate_data(model, X, order="C", dtype=np.float64, reset=False)
    weights = np.ones(n) if model.tree_.sample_weight is None else np.asarray(model.tree_.sample_weight)
    from .kde import log_density

    with np.errstate(all="ignore"):
        factor = model.bandwidth_ * np.eye(d)
        return log_density(np.asarray(model.tree_.data).T, weights / weights.sum(), factor, x.T, _SKLEARN_TOL)
