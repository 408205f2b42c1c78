"""pandas names rows by an index, and the functions here take positions. The two differ once a table is shuffled."""

import sys
from typing import Any

import numpy as np

from .._base.errors import warn


def _by_position(index: Any, labelled: Any, given: Any, pandas: Any) -> Any:
    if isinstance(labelled, pandas.Series) and labelled.dtype == bool:
        return labelled.reindex(index) if len(labelled) == len(index) and index.isin(labelled.index).all() else labelled
    keys = np.asarray(labelled)
    if keys.ndim != 1 or keys.dtype == bool or (positions := index.get_indexer(keys)).min(initial=0) < 0:
        return labelled
    if isinstance(labelled, pandas.Index) or keys.dtype.kind not in "iu":
        return positions
    named = index_of(given) is not None and np.array_equal(given.index, keys) and not np.array_equal(positions, keys)
    if named and not isinstance(given.index, pandas.RangeIndex):
        warn("labelled is read as entries of the table's index, not as positions, since the labels have that index")
        return positions
    return labelled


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


def aligned(index: Any, labelled: Any, given: Any) -> tuple[Any, Any]:
    """``labelled`` as positions or a mask, and the ``given`` labels in that order, if the ``index`` shows the way."""
    if index is None:
        return labelled, given
    pandas = sys.modules["pandas"]
    if hasattr(index, "compute"):  # A Dask frame's index takes a pass over it, so plain positions do without.
        labelled, given = (part.compute() if hasattr(part, "compute") else part for part in (labelled, given))
        plain = np.asarray(labelled).dtype.kind in "iub" and not isinstance(labelled, pandas.Index | pandas.Series)
        if plain and index_of(given) is None:
            return labelled, given
        index = index.compute()
    if not index.is_unique:
        if isinstance(labelled, pandas.Index) and labelled.dtype != bool:
            warn("the table's index has repeats, so it cannot name rows; labelled is read as positions")
        return labelled, given
    labelled = _by_position(index, labelled, given, pandas)
    if (own := index_of(given)) is not None and own.is_unique and not isinstance(own, pandas.RangeIndex):
        try:
            wanted = index[np.asarray(labelled)]
        except IndexError:  # The gate will name the fault.
            return labelled, given
        if len(wanted) == len(given) and wanted.isin(given.index).all():
            given = given.loc[wanted]
    return labelled, given
