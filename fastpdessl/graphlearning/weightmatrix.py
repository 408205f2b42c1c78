"""GraphLearning's ``weightmatrix``, with a faster ``knn`` and ``epsilon_ball``."""

from typing import Any

import numpy as np
from graphlearning import weightmatrix as _theirs
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from .._base.threads import threads
from .._base.types import Array
from .._drop_in.neighbours import Search
from .._gate.checks import frozen
from .._graph.knn import neighbour_lists
from .._graph.symmetrise import symmetric_matrix
from .._graph.traversal import ranks
from .._search.interface import Lists

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

_FEWEST = 1000  # With fewer points, GraphLearning takes milliseconds.
_EXACT_AXES = 5  # Above this, GraphLearning's search is approximate, and ours may be too.


def __getattr__(name: str) -> Any:
    if name.startswith("__") and name != "__weights__":
        raise AttributeError(name)
    return getattr(_theirs, name)


def _is_ours(data: Any, fewest: int) -> bool:
    dense = type(data) is np.ndarray and data.ndim == 2 and np.can_cast(data.dtype, float)
    return dense and len(data) >= fewest and data.size > 0 and bool(np.isfinite(data).all())


def _lists(points: Array, k: int) -> tuple[Lists, Array]:
    """Each point with its k nearest, and the row of the point that each list is for."""
    if points.shape[1] > _EXACT_AXES:
        kept = np.float32 if points.dtype == np.float32 else float
        return neighbour_lists(frozen(points, kept), k, "auto"), np.arange(len(points), dtype=np.uint32)
    search = Search(points)
    squares, places = search.like(lambda x: cKDTree(points).query(x, k + 1, workers=threads())[1], search.points, k + 1)
    return Lists(squares.copy(), places.copy()), search.rows


def knn(
    data: Any,
    k: int,
    kernel: str = "gaussian",
    eta: Any = None,
    symmetrize: bool = True,
    metric: str = "raw",
    similarity: str = "euclidean",
    knn_data: Any = None,
) -> csr_matrix:
    """``graphlearning.weightmatrix.knn``, with a faster search for Euclidean and angular distances."""
    fewest = _FEWEST if np.ndim(data) != 2 or np.shape(data)[1] <= _EXACT_AXES else 0
    ours = knn_data is None and similarity in ("euclidean", "angular") and k > 0 and _is_ours(data, max(fewest, k + 2))
    if ours and (similarity == "euclidean" or data.any(axis=1).all()):
        lists, rows = _lists(data if similarity == "euclidean" else data / np.linalg.norm(data, axis=1)[:, None], k)
        usual = kernel in ("gaussian", "uniform") and eta is None and symmetrize
        if usual and lists.squares[:, 1].all():  # Copies of a point are left to GraphLearning's own arithmetic.
            return symmetric_matrix(lists, rows, kernel)[0]
        places = ranks(rows, len(rows))
        knn_data = rows[lists.rows[places]].astype(np.int64), np.sqrt(lists.squares[places])
    return _theirs.knn(data, k, kernel, eta, symmetrize, metric, similarity, knn_data)


def epsilon_ball(
    data: Any, epsilon: float, kernel: str = "gaussian", features: Any = None, epsilon_f: float = 1, eta: Any = None
) -> csr_matrix:
    """``graphlearning.weightmatrix.epsilon_ball``, with no Python object for each pair."""
    weigh = getattr(_theirs, "__weights__", None)
    if weigh is None or not _is_ours(data, _FEWEST):
        return _theirs.epsilon_ball(data, epsilon, kernel, features, epsilon_f, eta)
    heads, tails = cKDTree(data).query_pairs(epsilon, output_type="ndarray").T.copy()
    weights = np.ones(len(heads))
    for table, radius in [(data, epsilon), (features, epsilon_f)]:
        if table is not None and len(heads):
            weights *= weigh(sum((axis[heads] - axis[tails]) ** 2 for axis in table.T), radius, kernel, eta)[0]
    upper = csr_matrix((weights, (heads, tails)), (len(data), len(data)))
    return upper + upper.T
