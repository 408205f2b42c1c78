"""The points of a GeoJSON file, as a GIS writes picks. It is read whole, and never written."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from .table import Table, plain

MAX_BYTES = 2**28


def _column(cells: list[Any]) -> pa.Array:
    """Cells of several types become text."""
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array([cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells])


class GeoJsonTable(Table):
    """The columns are x, y, z if every point has a height other than 0, and then the features' properties."""

    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"{path} is past the limit of {MAX_BYTES:,} bytes for GeoJSON; convert it to Parquet")
        try:
            document = json.loads(path.read_bytes())
            features = document["features"] if document["type"] == "FeatureCollection" else [document]
            points = [
                (at, self._properties(feature))
                for i, feature in enumerate(features)
                for at in self._positions(feature, i)
            ]
            self.crs = ((document.get("crs") or {}).get("properties") or {}).get("name")
            self.crs = self.crs and re.sub(r"urn:ogc:def:crs:(\w+):[\d.]*:", r"\1:", self.crs)
        except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(f"{path} is not whole GeoJSON: {type(error).__name__}: {error}") from None
        if not points:
            raise ValueError(f"{path} has no points")
        high = all(len(at) > 2 for at, _ in points) and any(at[2] for at, _ in points)
        self.own_axes = ["x", "y", "z"][: 2 + high]
        keys = list(dict.fromkeys(key for _, properties in points for key in properties))
        self.names = [*self.own_axes, *(f"{key}_property" if plain(key) in self.own_axes else key for key in keys)]
        self.rows = len(points)
        self._columns = [_column([at[axis] for at, _ in points]) for axis in range(2 + high)]
        self._columns += [_column([properties.get(key) for _, properties in points]) for key in keys]

    @staticmethod
    def _properties(feature: dict[str, Any]) -> dict[str, Any]:
        return {**(feature.get("properties") or {})}

    def _positions(self, feature: dict[str, Any], number: int) -> list[list[float]]:
        geometry = feature["geometry"] or {"type": "no geometry"}
        if geometry["type"] not in ("Point", "MultiPoint"):
            raise ValueError(
                f"{self.path}, feature {number + 1}: only points are read, and this has {geometry['type']}"
            )
        positions = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        if not all(isinstance(at, list) and len(at) >= 2 for at in positions):
            raise ValueError(f"{self.path}, feature {number + 1}: a point needs two or three coordinates")
        return positions

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch([self._columns[column] for column in columns], [self.names[c] for c in columns])
