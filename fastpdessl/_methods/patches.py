"""Which labels to hold out together. Those from one stroke of a brush would vouch for each other.

A held-out label should be about as far from the other labels as a usual point is from its nearest label. That is
nearest-neighbour distance matching.
"""

import numpy as np
from scipy.sparse import issparse

from .._base.types import Array, Points
from .._search.exact import Neighbours, searchable
from .._solvers.kriging import squared_distances

_MOST_LABELS = 2000
# Labels count as patches if they are nearer to each other than a usual point is to them this often. At random that is
# a half, and a quarter of the points in a cluster with no label makes it 0.625.
_CLUSTERED, _MATCHED = 0.75, 0.5


def _nearer(distances: Array, usual: Array) -> float:
    """The chance that one of the ``distances`` is below one of the sorted ``usual``."""
    return float(1 - np.searchsorted(usual, distances, "right").mean() / len(usual))


def patches(labelled: Points, order: Array, sample: Points) -> Array | None:
    """The number of each label's patch, or None if the labels lie as the points do. ``order`` is a random one."""
    used = searchable(labelled[order[:_MOST_LABELS]])
    sites = Neighbours(used)
    usual = np.sort(sites.query(sample, 1)[0][:, 0])
    usual = usual[usual > 0]
    count = used.shape[0]
    if count < 3 or not len(usual) or _nearer(sites.query(used, 2)[0][:, 1], usual) < _CLUSTERED + 0.5 / count**0.5:
        return None
    centred = used if issparse(used) else used - used.mean(axis=0)
    squares = squared_distances(centred, centred)
    # Farthest-point sampling gives ever more centres. The most whose patches are far enough apart are kept.
    centres, nearest, patch = [0], squares[0].copy(), np.zeros(count, np.int64)
    kept = wanted = 2
    while len(centres) < count and nearest.max() > 0:
        centres.append(int(nearest.argmax()))
        patch[squares[centres[-1]] < nearest] = len(centres) - 1
        nearest = np.minimum(nearest, squares[centres[-1]])
        if len(centres) == wanted:
            if _nearer(squares.min(axis=1, where=patch[:, None] != patch, initial=np.inf), usual) > _MATCHED:
                break
            kept, wanted = wanted, wanted + wanted // 8 + 1
    return Neighbours(searchable(used[centres[:kept]])).query(searchable(labelled), 1)[1][:, 0].astype(np.int64)
