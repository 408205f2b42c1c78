"""Which entries of an estimator's y are labels."""

from typing import Any

import numpy as np

from .._base.errors import name_rows
from .._base.types import Array
from .labels import is_missing


def _entries(y: Any) -> Array:
    return np.asarray(y, object if isinstance(y, list) or hasattr(y, "isna") else None)


def _gaps(y: Any) -> Array:
    """A flat mask of the None, NaN and NA in y. It is empty if y is no array."""
    if hasattr(y, "isna"):
        return np.asarray(y.isna()).ravel()
    if (array := _entries(y)).ndim == 0:
        return np.zeros(0, bool)
    flat = array.ravel()
    return np.fromiter(map(is_missing, flat), bool) if flat.dtype == object else flat != flat


def without_gaps(y: Any) -> tuple[Any, Array | None]:
    """y with one of its classes in place of each None, NaN or NA, and a mask of those places if there are any."""
    gaps = _gaps(y)
    if gaps.all() or not gaps.any():
        return y, None
    array = _entries(y)
    flat = array.ravel()
    filled = np.where(gaps, flat[gaps.argmin(), None], flat).reshape(array.shape)
    one_type = array.dtype == object and len(set(map(type, filled.ravel()))) == 1
    return np.array(filled.tolist()) if one_type else filled, gaps


def has_class(y: Array) -> Array:
    """-1 marks the other rows. A type that cannot hold it is refused if it may have tried to."""
    if y.dtype.kind == "u":
        form: Any = np.iinfo(y.dtype).max
    elif y.dtype in ("U1", "S1"):
        form = np.array("-", y.dtype).item()
    elif y.dtype.kind in "OUS":
        return ~np.isin(np.char.strip(y.astype(str)), ["-1", "-1.", "-1.0"])
    else:
        return y != -1
    if (marked := y == form).any() and len(np.unique(y[~marked])) >= 2:
        better = "a signed type" if y.dtype.kind == "u" else "dtype=object"
        raise ValueError(
            f"{y.dtype} turns -1 into {form}, so that may be a class or stand for no label; use {better}, with -1 for"
            " the unlabelled rows"
        )
    return np.ones(y.shape, bool)


def has_values(y: Array) -> Array:
    """NaN marks the other rows."""
    given = ~np.isnan(y.reshape(len(y), -1))
    if len(partly := np.flatnonzero(given.any(axis=1) & ~given.all(axis=1))):
        raise ValueError(f"y has values in only some of its columns at {name_rows(partly)}; fit such columns alone")
    return given[:, 0]
