"""The cloud for whatever a user passes as points."""

import sys
from typing import Any

from .._base.types import Points
from .._gate import checks
from .cloud import ArrayCloud, Cloud
from .sparse import SparseCloud, sparse_rows


def _is_a(data: Any, module: str, name: str) -> bool:
    """Like isinstance, for a library that need not be loaded."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def as_cloud(points: Any, weights: Any = None, dimension: int | None = None, *, sparse: bool = False) -> Cloud:
    """With ``dimension``, the points are queries, and there may be none. ``sparse`` rows may be allowed."""
    if isinstance(points, Cloud):
        return points
    points, weights = (
        data.to_dask_array(lengths=True) if hasattr(data, "to_dask_array") else data for data in (points, weights)
    )
    if _is_a(points, "dask.array", "Array"):
        from .partitioned import DaskCloud

        return DaskCloud(points, weights, dimension)
    if hasattr(points, "toarray"):
        if not sparse:
            square = points.ndim == 2 and points.shape[0] == points.shape[1]
            as_graph = "; if it holds a graph's weights, use classify_graph or solve_graph" * square
            raise TypeError(f'points must be a dense array; sparse rows need metric="cosine"{as_graph}')
        return SparseCloud(sparse_rows(points, dimension))
    return ArrayCloud(checks.point_table(points, dimension=dimension), weights)


def in_memory(like: Cloud, points: Points) -> Cloud:
    """A cloud of points that were taken from another."""
    return SparseCloud(points) if like.sparse else ArrayCloud(checks.frozen(points, like.precision), lends=False)


def column_names(points: Any) -> tuple[str, ...] | None:
    """A table's columns, if they have distinct names."""
    names = tuple(getattr(points, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names) else None
