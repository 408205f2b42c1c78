"""GraphLearning's ``weightmatrix``, with a faster ``knnsearch``, ``knn`` and ``epsilon_ball``."""

from pathlib import Path
from typing import Any

import numpy as np
from graphlearning import weightmatrix as _theirs
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from .._core.types import Array
from .._drop_in.overlay import kernels_pay, original, overlay, tree_seconds

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

_LEAST = 0.005  # On a shorter call, our preparations take as long as GraphLearning does.
_EXACT_AXES = 5  # Above this, GraphLearning's default search is approximate, and ours may be too.


def _is_table(data: Any) -> bool:
    dense = type(data) is np.ndarray and data.ndim == 2 and np.can_cast(data.dtype, float)
    return dense and data.size > 0 and bool(np.isfinite(data).all())


def _as_floats(table: Array) -> Array:
    """Differences and squares of whole numbers would overflow."""
    return table if table.dtype.kind == "f" else table.astype(float)


def _searched(data: Any, k: int, similarity: str) -> Array | None:
    """The points among which the k nearest are the Euclidean ones, or None if the search is not ours to do."""
    if not (similarity in ("euclidean", "angular") and _is_table(data) and 1 < k < len(data)):
        return None
    if similarity == "euclidean":
        return _as_floats(data)
    return data / np.linalg.norm(data, axis=1)[:, None] if data.any(axis=1).all() else None


def _pays(points: Array, k: int, method: str | None) -> bool:
    n, d = points.shape
    return kernels_pay(n * (2e-9 * n * (d + 30) if method == "brute" else tree_seconds(n, d) + 3e-7 * k), _LEAST)


def _is_exact(points: Array, method: str | None) -> bool:
    return method is not None or points.shape[1] <= _EXACT_AXES


def knnsearch(
    X: Any, k: int, method: str | None = None, similarity: str = "euclidean", dataset: Any = None, metric: str = "raw"
) -> tuple[Array, Array]:
    """``graphlearning.weightmatrix.knnsearch``, which is faster for Euclidean and angular distances."""
    if method not in (None, "kdtree", "brute") or (points := _searched(X, k, similarity)) is None:
        return original(_theirs.knnsearch)(X, k, method, similarity, dataset, metric)
    if not _pays(points, k, method):
        return original(_theirs.knnsearch)(points, k, method or "kdtree", "euclidean", dataset, metric)
    from .._drop_in.neighbours import lists_like_theirs, rows_and_distances

    rows, distances = rows_and_distances(*lists_like_theirs(points, k, _is_exact(points, method), method or "kdtree"))
    if dataset is not None:
        (folder := Path(_theirs.knn_dir)).mkdir(parents=True, exist_ok=True)
        np.savez_compressed(folder / f"{dataset.lower()}_{metric.lower()}.npz", J=rows, D=distances)
    return rows, distances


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
    if knn_data is None and (points := _searched(data, k + 1, similarity)) is not None:
        if _pays(points, k + 1, None):
            from .._drop_in.neighbours import lists_like_theirs, rows_and_distances
            from .._graph.knn import symmetric_matrix

            lists, rows = lists_like_theirs(points, k + 1, _is_exact(points, None))
            usual = kernel in ("gaussian", "uniform") and eta is None and symmetrize
            if usual and lists.squares[:, 1].all():  # Copies of a point are left to GraphLearning's own arithmetic.
                return symmetric_matrix(lists, rows, kernel)[0]
            knn_data = rows_and_distances(lists, rows)
        else:
            knn_data = original(_theirs.knnsearch)(points, k + 1, "kdtree")
    return original(_theirs.knn)(data, k, kernel, eta, symmetrize, metric, similarity, knn_data)


def epsilon_ball(
    data: Any, epsilon: float, kernel: str = "gaussian", features: Any = None, epsilon_f: float = 1, eta: Any = None
) -> csr_matrix:
    """``graphlearning.weightmatrix.epsilon_ball``, with no Python object for each pair."""
    weigh = getattr(_theirs, "__weights__", None)
    if weigh is None or not _is_table(data) or not (features is None or _is_table(features)):
        return original(_theirs.epsilon_ball)(data, epsilon, kernel, features, epsilon_f, eta)
    heads, tails = cKDTree(data).query_pairs(epsilon, output_type="ndarray").T.copy()
    weights = np.ones(len(heads))
    for table, radius in [(data, epsilon), (features, epsilon_f)]:
        if table is not None and len(heads):
            squares = sum((axis[heads] - axis[tails]) ** 2 for axis in _as_floats(table).T)
            weights *= weigh(squares, radius, kernel, eta)[0]
    upper = csr_matrix((weights, (heads, tails)), (len(data), len(data)))
    return upper + upper.T


overlay(__name__, _theirs)
