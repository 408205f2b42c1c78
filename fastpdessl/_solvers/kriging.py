"""Ordinary kriging, which is kernel ridge regression with a free mean."""

import numpy as np
from scipy.linalg import lapack

from .._core.types import Array, Points

_RETRIES = 12


class Kriging:
    """For labels whose covariance is the (m, m) matrix K, plus ``nugget`` on the diagonal.

    Only contrasts between labels count, so minus a variogram serves as K too. With the Cholesky factor U of the centred
    covariance and R = U^-1, the precision matrix is P = R R^T - c, where the number c removes the constant vector.
    Forming P would cost half as much again, and only a few of its entries are needed.
    """

    def __init__(self, covariance: Array, nugget: float) -> None:
        self._means = covariance.mean(axis=0, dtype=np.float64)
        m, mean = len(covariance), self._means.mean()
        # The constant vector would have only the nugget as its eigenvalue, so it is given a usual one.
        usual = covariance.diagonal().mean(dtype=np.float64) - mean + nugget
        for _ in range(_RETRIES):  # An iterative solver's error can leave K slightly indefinite.
            centred = covariance - self._means
            centred -= (self._means - mean - usual / m)[:, None]
            centred[np.diag_indices(m)] += nugget
            factor, failed = lapack.dpotrf(centred.T, overwrite_a=True)  # The transpose has LAPACK's order.
            if not failed:
                break
            nugget *= 4
        else:
            raise np.linalg.LinAlgError("the labels' covariance is not positive definite")
        self._r = lapack.dtrtri(factor, overwrite_c=True)[0]
        self._c = 1 / (m * (usual + nugget))

    def _alpha(self, y: Array, rows: Array) -> Array:
        """Some rows of alpha = P y, given those rows of R. P takes no account of the mean of y."""
        return rows @ (self._r.T @ (y - y.mean(axis=0)))

    def weights(self, y: Array) -> Array:
        """(m + 1, columns): the prediction at x is the sum of weights[j] K(x, x_j), plus weights[m]."""
        alpha = self._alpha(y, self._r)
        return np.vstack([alpha, y.mean(axis=0) - self._means @ alpha])

    def held_out(self, y: Array, labels: Array) -> Array:
        """The prediction at each of those labels from all the others: y_j - alpha_j / P_jj."""
        rows = self._r[labels]
        return y[labels] - self._alpha(y, rows) / (np.einsum("ij,ij->i", rows, rows) - self._c)[:, None]

    def held_out_together(self, y: Array, labels: Array) -> Array:
        """The prediction at those labels from the labels that are not among them."""
        rows = self._r[labels]
        return y[labels] - np.linalg.solve(rows @ rows.T - self._c, self._alpha(y, rows))


def squared_distances(x: Points, y: Points) -> Array:
    """(len(x), len(y)), for dense or sparse rows that lie near the origin."""
    sparse = not isinstance(x, np.ndarray)
    products = (x @ y.T).toarray() if sparse else x @ y.T
    lengths = [z.multiply(z).sum(axis=1).A1 if sparse else np.einsum("ij,ij->i", z, z) for z in (x, y)]
    products *= -2
    products += lengths[0][:, None]
    products += lengths[1]
    return np.maximum(products, 0, out=products)
