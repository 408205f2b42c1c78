"""Ordinary kriging, which is kernel ridge regression with a free mean."""

import numpy as np
from scipy.linalg import lapack

from .._core.types import Array, Points

_RETRIES = 12


class Kriging:
    """For labels whose covariance is the (m, m) matrix K, plus ``nugget`` on the diagonal.

    Only contrasts between labels count, so minus a variogram serves as K too.
    """

    def __init__(self, covariance: Array, nugget: float) -> None:
        self._means = covariance.mean(axis=0, dtype=np.float64)
        centred = covariance - self._means - self._means[:, None] + self._means.mean()
        # The constant vector would have only the nugget as its eigenvalue, so it is given a usual one.
        usual = np.trace(centred) / len(centred) + nugget
        centred += usual / len(centred)
        for _ in range(_RETRIES):  # An iterative solver's error can leave K slightly indefinite.
            factor, failed = lapack.dpotrf(centred + nugget * np.eye(len(centred)), overwrite_a=True)
            if not failed:
                break
            nugget *= 4
        else:
            raise np.linalg.LinAlgError("the labels' covariance is not positive definite")
        upper = lapack.dpotri(factor, overwrite_c=True)[0]
        self._precision = upper + np.triu(upper, 1).T - 1 / (len(upper) * (usual + nugget))

    def weights(self, y: Array) -> Array:
        """(m + 1, columns): the prediction at x is the sum of weights[j] K(x, x_j), plus weights[m]."""
        alpha = self._precision @ y
        return np.vstack([alpha, y.mean(axis=0) - self._means @ alpha])

    def held_out(self, y: Array, labels: Array) -> Array:
        """The prediction at each of those labels from all the others: y_j - alpha_j / precision_jj."""
        return y[labels] - self._precision[labels] @ y / self._precision.diagonal()[labels, None]

    def held_out_together(self, y: Array, labels: Array) -> Array:
        """The prediction at those labels from the labels that are not among them."""
        return y[labels] - np.linalg.solve(self._precision[np.ix_(labels, labels)], self._precision[labels] @ y)


def squared_distances(x: Points, y: Points) -> Array:
    """(len(x), len(y)), for dense or sparse rows that lie near the origin."""
    sparse = not isinstance(x, np.ndarray)
    products = (x @ y.T).toarray() if sparse else x @ y.T
    lengths = [z.multiply(z).sum(axis=1).A1 if sparse else np.einsum("ij,ij->i", z, z) for z in (x, y)]
    products *= -2
    products += lengths[0][:, None]
    products += lengths[1]
    return np.maximum(products, 0, out=products)
