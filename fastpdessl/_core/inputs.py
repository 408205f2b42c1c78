"""What users pass as points becomes a cloud, and the rows that they name become positions.

pandas names rows by an index, and the package takes positions. The two differ once a table is shuffled.
"""

import sys
from typing import Any

import numpy as np

from . import checks
from .clouds import ArrayCloud, Cloud, SparseCloud, sparse_rows
from .types import Array, Points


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
        from .dask_cloud import DaskCloud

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


class Position(int):
    """One of the ``Positions``."""

    def __reduce__(self) -> Any:
        return int, (int(self),)


class Positions(np.ndarray):
    """Rows that ``suggest`` found in a table with an index of its own. They stay so when sliced, joined or listed."""

    __array_priority__ = 1.0

    def __iter__(self) -> Any:
        return iter(self.tolist()) if self.ndim == 1 and self.dtype.kind == "i" else super().__iter__()

    def tolist(self) -> Any:
        rows = np.asarray(self).tolist()
        return list(map(Position, rows)) if self.ndim == 1 and self.dtype.kind == "i" else rows

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def index_of(table: Any) -> Any:
    """The index of a pandas object, or None."""
    pandas = sys.modules.get("pandas")
    return table.index if pandas and isinstance(table, pandas.DataFrame | pandas.Series) else None


def lazy_index_of(table: Any) -> Any:
    """The index of a pandas object or of a Dask frame, or None."""
    return table.index if hasattr(table, "to_dask_array") and hasattr(table, "index") else index_of(table)


def in_order_of(index: Any, table: Any) -> Any:
    """A table with the same index in another order is put in this one."""
    own = index_of(table)
    if index is None or own is None or own.equals(index) or isinstance(own, sys.modules["pandas"].RangeIndex):
        return table
    return table.loc[index] if own.is_unique and len(own) == len(index) and index.isin(own).all() else table


def _computed(part: Any) -> Any:
    return part.compute() if hasattr(part, "compute") else part


def as_suggested(index: Any, rows: Array) -> Array:
    """The rows, marked as positions if plain numbers could be read as entries of the ``index``."""
    if index is None or index.dtype.kind not in "iu":
        return rows
    counts = not hasattr(index, "compute") and index.equals(sys.modules["pandas"].RangeIndex(len(index)))
    return rows if counts else rows.view(Positions)


def _are_ambiguous(index: Any, numbers: Array) -> bool:
    """Whether some are entries of the index, and not at the positions with those numbers."""
    in_range = numbers.min() >= 0 and numbers.max() < len(index)
    return (
        index.dtype.kind in "iu" and not (in_range and (index[numbers] == numbers).all()) and index.isin(numbers).any()
    )


def as_positions(index: Any, rows: Any, name: str) -> Any:
    """Rows of a table with this ``index``, as positions or as a mask in its order."""
    if index is None or rows is None or isinstance(rows, Positions):
        return rows
    pandas, lazy = sys.modules["pandas"], hasattr(index, "compute")
    index, rows = _computed(index), _computed(sorted(rows) if isinstance(rows, set | frozenset) else rows)
    if isinstance(rows, list | tuple) and all(isinstance(row, Position) for row in rows):
        return rows
    keys = np.atleast_1d(np.asarray(rows))
    if keys.dtype == bool:
        own = index_of(rows)
        shuffled = own is not None and own.is_unique and len(own) == len(index) and index.isin(own).all()
        return rows.reindex(index) if shuffled else rows
    if keys.ndim != 1 or not len(keys):
        return rows
    if not isinstance(rows, pandas.Index) and keys.dtype.kind in "iu":
        # Dask numbers each partition from 0, and nobody names rows by such an index.
        if (index.is_unique or not lazy) and _are_ambiguous(index, keys):
            raise ValueError(
                f"the table's index is not 0 ... n - 1, so the plain numbers in {name} are ambiguous; give"
                " pandas.Index(numbers) for entries of the index, or table.index[numbers] or a mask for positions"
            )
        return rows
    if not index.is_unique:
        raise ValueError(f"the table's index has repeats, so it cannot name the rows in {name}; give a mask")
    if (missing := (positions := index.get_indexer(keys)) < 0).any():
        raise ValueError(
            f"{name} holds {keys[missing].tolist()[0]!r}, which is no integer position or entry of the index"
        )
    return positions


def aligned(index: Any, labelled: Any, given: Any) -> tuple[Any, Any]:
    """``labelled`` as positions or a mask, and the ``given`` labels in that order, if the ``index`` shows the way."""
    if index is None:
        return labelled, given
    labelled, given = as_positions(index, _computed(labelled), "labelled"), _computed(given)
    own = index_of(given)
    if own is None or not own.is_unique or isinstance(own, sys.modules["pandas"].RangeIndex):
        return labelled, given
    try:
        wanted = (index := _computed(index))[np.asarray(labelled)]
    except IndexError:  # Input validation will name the fault.
        return labelled, given
    same_rows = index.is_unique and len(wanted) == len(given) and wanted.isin(own).all()
    return labelled, given.loc[wanted] if same_rows else given
