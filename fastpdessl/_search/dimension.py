"""The intrinsic dimension of a cloud, which is lower than its number of coordinates if it lies on a manifold."""

import numpy as np
from scipy.sparse import issparse

from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .copies import first_copies
from .exact import exact_lists
from .near_copies import before_gap

_ESTIMATING_ROWS, _K = 1000, 10
_NEAR_COPY = 4.0  # Neighbours before such a gap are left out. On a sheet, chance gaps raise the estimate by under 5%.


def intrinsic_dimension(cloud: Cloud) -> int:
    """Levina and Bickel's estimate, from how fast the distances to a sample's neighbours grow."""
    if cloud.dimension <= 2:
        return cloud.dimension
    points = cloud.take(cloud.sample_rows(_ESTIMATING_ROWS))
    points = points if issparse(points) else frozen(points, cloud.precision)
    points = points[first_copies(points) == np.arange(points.shape[0])]
    if points.shape[0] <= 2 * _K:
        return cloud.dimension
    squares = exact_lists(points if issparse(points) else frozen(points, cloud.precision), _K).squares[:, 1:]
    squares = squares[squares[:, 0] > 0]
    others = np.arange(_K - 1) >= before_gap(squares, _NEAR_COPY)[:, None]
    growth = np.log(squares[:, -1:] / squares[:, :-1]).sum(where=others) / 2
    return max(round(min(others.sum() / max(growth, 1e-9), cloud.dimension)), 1)
