"""The points of a GeoJSON file, as a GIS writes picks. It is read whole, and never written."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from .._gate.names import plain
from .json_types import Survey, column
from .limits import check_columns, too_deep
from .table import Table

MAX_BYTES = 2**28


class GeoJsonTable(Table):
    """The columns are x, y, z if any point has a height other than 0, and then the features' properties and ids."""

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
        except RecursionError:
            raise too_deep(path) from None
        except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is not whole GeoJSON: {type(error).__name__}: {error}") from None
        if not points:
            raise ValueError(f"{path} has no points")
        located = [at for at, _ in points if at]
        heights = [at[2] if len(at) > 2 else None for at in located]
        self.own_axes = axes = ["x", "y", "z"] if any(heights) else ["x", "y"]
        cells = {axis: [at[i] if len(at) > i else None for at, _ in points] for i, axis in enumerate(axes)}
        if "z" in cells and (None in heights or self._in_degrees(located)):
            self.own_axes = self.usual_axes = ["x", "y"]
            reason = "some points have none" if None in heights else "x and y are in degrees"
            self.notes = [f"its altitude is kept as z, but is no coordinate, since {reason}; --coords overrides"]
        check_columns(path, len(keys := dict.fromkeys(key for _, properties in points for key in properties)))
        for key in keys:
            cells[f"{key}_property" if plain(key) in axes else key] = [own.get(key) for _, own in points]
        self.names = list(cells)
        self.rows = len(points)
        self._cells = list(cells.values())
        try:
            self._kinds = [Survey().add(values).arrow_type() for values in self._cells]
        except RecursionError:
            raise too_deep(path) from None
        known = {"type", "geometry", "properties", "id", "bbox", "features", "crs", "name"}
        self.own_metadata = [f"the member {key!r}" for key in sorted(set(document).union(*features) - known)]

    def _in_degrees(self, positions: list[list[float]]) -> bool:
        """Whether the positions are in degrees, in any datum. They are if they could be, unless they are projected.

        EPSG numbers projections below 3900 and from 20000, and all kinds of system between.
        """
        if (code := re.fullmatch(r"(?i)epsg:(\d+)", self.crs or "")) and not (3900 < int(code[1]) < 20000):
            return False
        return all(
            isinstance(at[axis], int | float) and abs(at[axis]) <= 360 / (1 + 3 * axis)
            for at in positions
            for axis in (0, 1)
        )

    @staticmethod
    def _properties(feature: dict[str, Any]) -> dict[str, Any]:
        properties = {**(feature.get("properties") or {})}
        if "id" in feature:
            properties["feature_id" if "id" in map(plain, properties) else "id"] = feature["id"]
        return properties

    def _positions(self, feature: dict[str, Any], number: int) -> list[list[float]]:
        """A feature with no geometry is a row with no coordinates."""
        if not (geometry := feature["geometry"]) or geometry.get("coordinates") == []:
            return [[]]
        if geometry["type"] not in ("Point", "MultiPoint"):
            raise ValueError(
                f"{self.path}, feature {number + 1}: only points are read, and this has {geometry['type']}"
            )
        positions = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        if not all(isinstance(at, list) and len(at) >= 2 for at in positions):
            raise ValueError(f"{self.path}, feature {number + 1}: a point needs two or three coordinates")
        return positions

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names, lists = [self.names[number] for number in columns], [self._cells[number] for number in columns]
        kinds = [self._kinds[number] for number in columns]
        yield pa.record_batch(list(map(column, names, lists, kinds)), names)
