"""Coordinate reference systems, given as WKT, PROJJSON or EPSG:code. pyproj is slow to import, so that waits."""

from contextlib import suppress
from functools import cache
from typing import Any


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


def agree(first: str | None, second: str | None) -> bool:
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
