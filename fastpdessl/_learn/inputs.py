"""The gate for the points and the attributes of a fit."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._clouds.cloud import ArrayCloud, Cloud
from .._clouds.convert import as_cloud, column_names
from .._gate import checks
from .._gate.frames import in_order_of, index_of
from .._gate.names import is_counter, names_rows, plain
from .._scans.attributes import Attributes

_ALWAYS_COPIED = 2**25  # An array of up to this many bytes is always copied.


def own_cloud(points: Any, *, sparse: bool = False) -> Cloud:
    """Work is done when first needed, and the user may change their array by then. Only a large one is not copied."""
    cloud = as_cloud(points, sparse=sparse)
    if isinstance(cloud, ArrayCloud) and cloud.table.nbytes < _ALWAYS_COPIED:
        return ArrayCloud(cloud.table.copy(), lends=False)
    return cloud


def coordinate_names(points: Any, cloud: Cloud) -> tuple[str, ...] | None:
    names = column_names(points)
    return names if names and len(names) <= cloud.dimension else None


def refuse_counter(cloud: Cloud, names: Sequence[str] | None) -> None:
    """In two or three dimensions a column that rises by 1 may be a time or a station, so there its name must agree."""
    if not names or not 1 < len(names) == cloud.dimension or not (len(names) > 3 or any(map(names_rows, names))):
        return
    for name, column in zip(names, cloud.take(np.arange(min(cloud.n, 100))).T, strict=True):
        if (len(names) > 3 or names_rows(name)) and is_counter(name, column):
            raise ValueError(f"the column {name!r} counts the rows, and is no feature; drop it, or name a metric")


def in_model_order(points: Any, fitted: Sequence[str] | None) -> Any:
    """A table's columns that have the ``fitted`` names, in any case. Points with no names go by their order."""
    names = column_names(points)
    if not (names and fitted) or len(names) == len(fitted) == 1:
        return points
    exact, known = set(names), {plain(name): name for name in set(names) - set(fitted)}
    if missing := [name for name in fitted if name not in exact and plain(name) not in known]:
        raise ValueError(
            f"the model was fitted on a column {missing[0]!r}, which this table lacks; rename its columns, or pass an"
            " array with them in the fitted order"
        )
    return points[[name if name in exact else known[plain(name)] for name in fitted]]


def as_attributes(table: Any, points: Any, cloud: Cloud, wanted: Sequence[str] | None = None) -> Attributes | None:
    """A table's other columns are dropped if it has all that are ``wanted``."""
    if table is None:
        return None
    table = in_order_of(index_of(points), table)
    names = column_names(table) or (
        [table.name] if isinstance(getattr(table, "name", None), str) and index_of(table) is not None else None
    )
    if wanted and set(wanted) < set(names or ()):
        table = table[list(wanted)]
        names = list(wanted)
    if hasattr(table, "to_numpy") and index_of(table) is not None:
        with suppress(TypeError, ValueError):  # Input validation will name the fault.
            table = table.to_numpy(np.float64, na_value=np.nan)
    array = checks.numeric(table, "attributes")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != cloud.n or not array.shape[1]:
        raise ValueError(f"attributes must have one row for each of {cloud.n} points, not shape {array.shape}")
    return Attributes(own_cloud(array), names) if cloud.n else None
