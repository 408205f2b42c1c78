"""Input validation: points, rows, values and bounds become clean arrays, or an error that names the cause."""

from typing import Any

import numpy as np

from .reporting import name_rows
from .storage import stored
from .types import Array, DensityFunction


def frozen(array: Array, dtype: Any = np.float64) -> Array:
    """A read-only C-ordered view, copied only if it must be. Kernels then compile for one array type."""
    view = np.require(array, dtype, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def numeric(data: Any, name: str) -> Array:
    """An array of real numbers, in the type and order that it came in. Masked entries become NaN."""
    if hasattr(data, "toarray"):
        raise TypeError(f"{name} must be a dense array, not a sparse matrix")
    try:
        array = np.ma.filled(data.astype(float), np.nan) if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        if array.dtype.kind in "OUS":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def unpacked(points: Any) -> Any:
    """A pandas, Polars or Arrow column of vectors as an (n, d) array. Anything else is returned as it is."""
    shape = getattr(points, "shape", (0,))
    if not hasattr(points, "__array__") or shape[1:] not in ((), (1,)) or not shape:
        return points
    cells = np.asarray(points)
    if cells.dtype != object:
        return cells if cells.shape[1:] > (1,) else points
    cells = cells.ravel()
    if not any(isinstance(cell, np.ndarray | list | tuple) for cell in cells[:1000]):
        return points
    lengths = np.array([len(cell) if isinstance(cell, np.ndarray | list | tuple) else 0 for cell in cells])
    if len(
        wrong := np.flatnonzero(lengths != (usual := np.bincount(lengths)[1:].argmax() + 1 if lengths.any() else 1))
    ):
        raise ValueError(f"the vectors are missing or differ from the usual length, {usual}, at {name_rows(wrong)}")
    return np.array(cells.tolist())


@stored("point table")
def point_table(points: Any, name: str = "points", dimension: int | None = None) -> Array:
    """An (n, d) array, uncopied, its entries not yet checked. With ``dimension``, the points are queries."""
    array = numeric(unpacked(points), name)
    if dimension is not None and array.ndim < 2 and (dimension == 1 or array.size in (0, dimension)):
        return array.reshape(-1, dimension)
    if array.ndim == 1 and dimension is None:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0 or dimension not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape (n, {dimension or 'd'}), not {array.shape}")
    if dimension is None and len(array) == 0:
        raise ValueError(f"{name} is empty")
    return array


def require_unchanged(then: Array, now: Array) -> None:
    """Compare some rows of a large array of the user's, or their keys, with what they were at the fit."""
    if not np.array_equal(then, now):
        raise ValueError("the points have changed since the fit, which keeps no copy of a large array; fit on a copy")


def require_finite(array: Array, name: str, offset: int = 0) -> None:
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        rows = np.flatnonzero(~np.isfinite(array.reshape(len(array), -1)).all(axis=1))
        raise ValueError(f"NaN or infinite values in {name}, at {name_rows(rows + offset)}")


def finite_points(points: Any, name: str = "points", dimension: int | None = None) -> Array:
    array = frozen(point_table(points, name, dimension))
    require_finite(array, name)
    return array


def _rows(given: Any, n: int, name: str) -> Array:
    rows = np.atleast_1d(np.asarray(given))
    if rows.ndim != 1:
        raise ValueError(f"{name} must be a list of row indices or a mask, not an array of shape {rows.shape}")
    if rows.dtype == bool:
        if len(rows) != n:
            raise ValueError(f"lengths differ: the mask `{name}` has {len(rows)} entries for {n} points")
        rows = np.flatnonzero(rows)
    if len(rows) and rows.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integer row indices or booleans, not {rows.dtype}")
    if len(rows) and len(wrong := rows[(rows < 0) | (rows >= n)]):
        raise ValueError(f"{name} is out of range for {n} points: it names {name_rows(wrong)}")
    return rows.astype(np.int64)


def label_rows(labelled: Any, n: int) -> Array:
    """Row indices, from indices or a mask."""
    if not len(rows := _rows(labelled, n, "labelled")):
        raise ValueError("no labels: at least one point must be labelled")
    return rows


def excluded_rows(exclude: Any, n: int) -> Array:
    """Distinct row indices, from indices, a mask or None."""
    rows = np.asarray(sorted(exclude) if isinstance(exclude, set | frozenset) else () if exclude is None else exclude)
    return np.unique(_rows(rows, n, "exclude")) if rows.size else np.empty(0, np.int64)


def one_per_label(array: Array, count: int, name: str) -> Array:
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else np.atleast_1d(array)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one entry for each label, not shape {array.shape}")
    if len(array) != count:
        raise ValueError(f"lengths differ: {len(array)} {name} for {count} labelled points")
    return array


def label_values(values: Any, count: int, name: str = "values") -> Array:
    array = one_per_label(numeric(values, name), count, name).astype(np.float64)
    require_finite(array, name)
    return array


def value_columns(values: Any, count: int) -> Array:
    """The (count, columns) values. A single column may come flat."""
    array = numeric(values, "values")
    if array.ndim != 2 or array.shape[1] < 2:
        return label_values(array, count)[:, None]
    return np.column_stack([label_values(column, count) for column in array.T])


def box(bounds: Any, dimension: int) -> Array:
    """Bounds as a (d, 2) array."""
    array = np.atleast_2d(numeric(bounds, "bounds")).astype(np.float64)
    if array.shape != (dimension, 2):
        raise ValueError(f"bounds must be one (low, high) for each of {dimension} axes, not shape {array.shape}")
    if not (np.isfinite(array).all() and (array[:, 0] < array[:, 1]).all()):
        raise ValueError(f"bounds must be finite, with low < high on each axis, not {array.tolist()}")
    workable_extent(np.ptp(array, axis=1).max())
    return array


def optional_box(bounds: Any, dimension: int) -> Array | None:
    return None if bounds is None else box(bounds, dimension)


def workable_extent(extent: float) -> None:
    """Squared distances and volumes must fit in float64."""
    if extent and not 1e-90 < extent < 1e90:
        raise ValueError(f"the points span {extent:g}, which is too extreme for float64; rescale them")


def outside(points: Array, box: Array) -> Array:
    slack = 1e-6 * (box[:, 1] - box[:, 0])  # Allow for rounding, in float32 too.
    return ((points < box[:, 0] - slack) | (points > box[:, 1] + slack)).any(axis=1)


def require_inside(points: Array, box: Array, rows: Array) -> None:
    if (wrong := outside(points, box)).any():
        raise ValueError(f"labels lie outside the bounds {box.tolist()}, at {name_rows(rows[wrong])}")


def low_dimension(dimension: int, what: str) -> None:
    if dimension > 3:
        raise ValueError(f"{what} needs dimension d <= 3, and the points have d = {dimension}; use the graph method")


def require(condition: Any, fault: str) -> None:
    """Check a part of a saved model, whose indices no kernel checks."""
    if not condition:
        raise ValueError(fault)


def require_indices(indices: Array, count: int, name: str) -> None:
    in_range = indices.dtype.kind in "iu" and (not indices.size or 0 <= indices.min() <= indices.max() < count)
    require(in_range, f"{name} are not whole numbers below {count}")


def stored_floats(array: Array, *shape: int, dtype: Any = np.float64) -> Array:
    """A saved array of finite numbers, as kernels take it."""
    require_shapes((array, shape))
    require(array.dtype.kind == "f" and np.isfinite(array).all(), "an array does not hold finite numbers")
    return frozen(array, dtype)


def require_shapes(*pairs: tuple[Array, tuple[int, ...]]) -> None:
    for array, shape in pairs:
        if array.shape != shape:
            raise ValueError(f"an array has shape {array.shape}, where {shape} is needed")


def density_values(rho: DensityFunction, x: Array) -> Array:
    """The values of a density of the user's own at (m, d) points."""
    values = numeric(rho(x), "the density").astype(float, copy=False)
    if values.shape not in ((len(x),), (len(x), 1), ()):
        raise ValueError(f"rho must map (m, d) points to (m,) values, but {x.shape} gave {values.shape}")
    values = np.broadcast_to(values.reshape(-1), len(x))
    if not (values.min() >= 0 and values.max() < np.inf):
        wrong = np.argmin((values >= 0) & (values < np.inf))
        raise ValueError(f"the density must be finite and non-negative, but it is {values[wrong]} at {x[wrong]}")
    return values
