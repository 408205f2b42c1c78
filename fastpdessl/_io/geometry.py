"""Points in GeoParquet's two encodings: a struct of x, y and z, or well-known binary (WKB)."""

from typing import Any

import numpy as np
import pyarrow as pa

from .._base.types import Array

# WKB's codes for a point, in the ISO form and in the extended one, and how many coordinates count. M never does.
_POINTS = {1: 2, 1001: 3, 2001: 2, 3001: 3, 0x80000001: 3, 0x40000001: 2, 0xC0000001: 3}
_HAS_SRID = 0x20000000


def _read(data: Array, starts: Array, little: Array, code: str) -> Array:
    size = np.dtype(code).itemsize
    raw = data[np.minimum(starts[:, None] + np.arange(size), len(data) - 1)]
    return np.where(little, raw.view("<" + code)[:, 0], raw.view(">" + code)[:, 0])


def _from_wkb(cells: pa.Array) -> Array:
    cells = cells.cast(pa.large_binary()).fill_null(b"")
    _, offsets, data = cells.buffers()
    edges = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(data or b"\0", np.uint8)
    starts = edges[:-1]
    little = data[np.minimum(starts, len(data) - 1)] == 1
    codes = _read(data, starts + 1, little, "u4").astype(np.int64)
    first = starts + np.where(codes & _HAS_SRID, 9, 5)
    counts = np.zeros(len(cells), np.int64)
    for code, count in _POINTS.items():
        counts[(codes & ~_HAS_SRID == code) & (first + 8 * count <= edges[1:])] = count
    axes = range(max(counts.max(), 2))
    return np.column_stack(
        [np.where(counts > axis, _read(data, first + 8 * axis, little, "f8"), np.nan) for axis in axes]
    )


def points(cells: pa.Array) -> Array | None:
    """The coordinates, with NaN for what is no point; or None if the column holds no geometry."""
    cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
    if pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type) or pa.types.is_binary_view(cells.type):
        return _from_wkb(cells)
    if not pa.types.is_struct(cells.type):
        return None
    fields = dict(zip((field.name for field in cells.type), cells.flatten(), strict=True))
    if not fields.keys() >= {"x", "y"}:
        return None
    return np.column_stack(
        [fields[axis].cast(pa.float64()).to_numpy(zero_copy_only=False) for axis in "xyz" if axis in fields]
    )


def complaint(cell: Any) -> str:
    return (
        "the geometry is missing" if cell is None else "the geometry is empty, is not a point, or lacks the z of others"
    )
