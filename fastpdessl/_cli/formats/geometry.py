"""Coordinate reference systems, and points in GeoParquet's two encodings: a struct, or well-known binary (WKB)."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from ..._core.types import Array

# WKB's codes for a point, in the ISO form and in the extended one, and how many coordinates count. M never does.
_POINTS = {1: 2, 1001: 3, 2001: 2, 3001: 3, 0x80000001: 3, 0x40000001: 2, 0xC0000001: 3}
_HAS_SRID = 0x20000000


@cache
def _parsed(crs: str) -> Any:
    """The system, without any shift to WGS 84 that its WKT carries, or None if pyproj does not know it."""
    import pyproj

    with suppress(pyproj.exceptions.CRSError):
        system = pyproj.CRS(crs)
        return system.source_crs if system.is_bound else system
    return None


def _alike(a: Any, b: Any) -> bool:
    a, b = (system.source_crs if system.is_bound else system for system in (a, b))
    return bool(a.equals(b, ignore_axis_order=True) or ((code := a.to_epsg()) and code == b.to_epsg()))


def crs_agree(first: str | None, second: str | None) -> bool:
    """Whether two systems are one, however they are spelt. One that is not stated, or its heights, fits any."""
    if not first or not second or first == second:
        return True
    if (a := _parsed(first)) is None or (b := _parsed(second)) is None:
        return False
    return all(map(_alike, a.sub_crs_list or [a.to_2d()], b.sub_crs_list or [b.to_2d()]))


def has_unit(code: int, unit: int) -> bool:
    """Whether the EPSG system with this code is surely in the EPSG unit."""
    system = _parsed(f"EPSG:{code}")
    return system is not None and all(axis.unit_code == str(unit) for axis in system.axis_info[:2])


def as_wkt(crs: str) -> str | None:
    """In the first version of WKT, which LAS 1.4 asks for, if that can state it."""
    import pyproj

    with suppress(pyproj.exceptions.CRSError):
        return pyproj.CRS(crs).to_wkt("WKT1_GDAL")
    return None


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
