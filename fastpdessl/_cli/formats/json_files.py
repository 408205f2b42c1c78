"""JSON Lines and GeoJSON, with the Arrow type that holds their values exactly.

Where no type does, they are kept as their JSON text. Arrow's own inference refuses a key whose first value comes late,
as a label does. GeoJSON is read whole, and never written.
"""

import gzip
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.json

from ..._core.conventions import plain
from ..._core.reporting import warn
from .dialect import TextOptions
from .numbers import LARGEST_EXACT
from .table import MAX_DEPTH, Content, Feed, Table, check_columns, too_deep
from .text import check_start, open_text
from .text_output import for_json, python_values

_MOST_KEYS = 256  # An object with more keys is a mapping, and a column for each would be nearly empty.
_CHUNK = 2**22
_BLANK = " \t\r\n\x1a\x1e\N{BOM}"
MAX_BYTES = 2**28


def by_key(objects: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    values = defaultdict(list)
    for members in objects:
        for key, value in members.items():
            values[key].append(value)
    return values


def _whole(text: str) -> str:
    """JSON can hold half of a surrogate pair, as from a cut emoji, and UTF-8 cannot."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class Survey:
    """What the values under one key have been."""

    def __init__(self) -> None:
        self._kinds: set[type] = set()
        self._low = self._high = 0
        self._items: Survey | None = None
        self._members: dict[str, Survey] = defaultdict(Survey)

    def add(self, values: list[Any], depth: int = 0) -> "Survey":
        """Raises RecursionError past the limit on nesting, as the parser does much deeper."""
        if depth > MAX_DEPTH:
            raise RecursionError
        kinds = set(map(type, values))
        self._kinds |= kinds - {type(None)}

        def those(kind: type) -> list[Any]:
            return values if len(kinds) == 1 else [value for value in values if type(value) is kind]

        if int in kinds:
            self._low, self._high = min(self._low, *(whole := those(int))), max(self._high, *whole)
        if list in kinds:
            self._items = (self._items or Survey()).add(list(chain.from_iterable(those(list))), depth + 1)
        if dict in kinds and len(self._members) <= _MOST_KEYS:
            for key, members in list(by_key(those(dict)).items())[: _MOST_KEYS + 1]:
                self._members[key].add(members, depth + 1)
        return self

    def arrow_type(self) -> pa.DataType | None:
        kinds = self._kinds
        if kinds == {int}:
            signed = self._low >= -(2**63) and self._high < 2**63
            return pa.int64() if signed else pa.uint64() if self._low == 0 and self._high < 2**64 else None
        if float in kinds and kinds <= {int, float}:
            return pa.float64() if max(-self._low, self._high) <= LARGEST_EXACT else None
        if kinds == {list} and self._items:
            return None if (inner := self._items.arrow_type()) is None else pa.list_(inner)
        if kinds == {dict} and 0 < len(self._members) <= _MOST_KEYS:
            fields = [(key, member.arrow_type()) for key, member in self._members.items()]
            return pa.struct(fields) if all(kind is not None and key == _whole(key) for key, kind in fields) else None
        return pa.null() if not kinds else pa.string() if kinds == {str} else pa.bool_() if kinds == {bool} else None


def json_column(name: str, cells: list[Any], kind: pa.DataType | None) -> pa.Array:
    """``kind`` is from a ``Survey`` of all the cells."""
    if kind is None:
        warn(f"no one type holds the values of {name!r} exactly, so they are read as text")
        cells = [cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells]
        kind = pa.string()
    try:
        return pa.array(cells, kind)
    except UnicodeError:
        warn(f"{name!r} holds half of a character, such as a cut emoji, which is read as U+FFFD")
        return pa.array(json.loads(_whole(json.dumps(cells, ensure_ascii=False))), kind)


class JsonLinesTable(Table):
    """A first pass finds the keys and what they hold. After that only the keys that are asked for are parsed."""

    rows: int

    def __init__(self, path: Path, options: TextOptions) -> None:
        self.path = path
        self._encoding = options.encoding or "utf-8"
        self.rows = 0
        surveys: dict[str, Survey] = defaultdict(Survey)
        for lines in self.chunks():
            check_start(path, self._encoding, lines[0][:8])
            try:
                for key, values in by_key(self._objects(lines, self.rows)).items():
                    surveys[key].add(values)
                    check_columns(path, len(surveys))
            except RecursionError:
                raise too_deep(path) from None
            self.rows += len(lines)
        self.names = list(surveys)
        self._surveys = list(surveys.values())
        if not self.names:
            raise ValueError(f"{path} is empty")

    def chunks(self) -> Iterator[list[str]]:
        """The lines that are not blank."""
        with open_text(self.path, self._encoding) as stream:
            while lines := stream.readlines(_CHUNK):
                if lines := [kept for line in lines if (kept := line.strip(_BLANK))]:
                    yield lines

    def where(self, row: int) -> str:
        with open_text(self.path, self._encoding) as stream:
            filled = (number for number, line in enumerate(stream, 1) if line.strip(_BLANK))
            return f"line {next(islice(filled, row, None), '?')} (row {row + 1})"

    def _objects(self, lines: list[str], start: int) -> Iterator[dict[str, Any]]:
        decode = json.JSONDecoder(strict=False).raw_decode
        for row, line in enumerate(lines, start):
            try:
                found, end = decode(line)
                if end < len(line) or type(found) is not dict:
                    raise ValueError("this one holds more, or something else")
            except ValueError as error:
                cause = (
                    f"{error.msg.removesuffix(' at').lower()} at character {error.pos + 1}"
                    if isinstance(error, json.JSONDecodeError)
                    else error
                )
                raise ValueError(
                    f"{self.path}, {self.where(row)}: each line must be one whole JSON object: {cause}"
                ) from None
            yield found

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        kinds = {self.names[number]: self._surveys[number].arrow_type() for number in columns}
        start = 0
        for lines in self.chunks():
            if (found := _by_arrow(lines, kinds)) is None:
                objects = list(self._objects(lines, start))
                found = {
                    key: json_column(key, [each.get(key) for each in objects], kind) for key, kind in kinds.items()
                }
            names = [self.names[number] for number in columns]
            yield pa.record_batch([found[name] for name in names], names)
            start += len(lines)


def _by_arrow(lines: list[str], kinds: dict[str, pa.DataType | None]) -> dict[str, pa.Array] | None:
    """Arrow parses several times as fast as Python, but refuses some lines that Python writes."""
    if any(kind is None for kind in kinds.values()):
        return None
    data = "\n".join(lines).encode()
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=min(len(data) + 1, 2**31 - 1))
    try:
        parsing = pyarrow.json.ParseOptions(pa.schema(kinds), unexpected_field_behavior="ignore")
        table = pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)
        table.validate(full=True)
    except pa.ArrowException:
        return None
    return {key: table[key].combine_chunks() for key in kinds}


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _objects(batch: pa.RecordBatch) -> Iterator[str]:
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=for_json).encode
    names = batch.schema.names
    for cells in zip(*map(python_values, batch.columns), strict=True):
        row = dict(zip(names, cells, strict=True))
        try:
            yield encode(row)
        except ValueError:
            if "Infinity" in json.dumps(row, default=for_json):
                raise ValueError("JSON has no infinity, which the input holds; write CSV or Parquet") from None
            yield encode(finite(row))


def _extended(source: JsonLinesTable, added: Feed) -> Iterator[str]:
    """Each line as it was written, with more keys."""
    for lines in source.chunks():
        for line, more in zip(lines, _objects(added.take(len(lines))), strict=True):
            yield line[:-1] + "," * bool(line[1:-1].strip()) + more[1:]


def write_json_lines(path: Path, suffix: str, content: Content) -> None:
    if content.copied and isinstance(content.source, JsonLinesTable):
        lines = _extended(content.source, content.added)
    else:
        lines = chain.from_iterable(map(_objects, content.batches(typed=True)))
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, 0) if suffix.endswith(".gz") else file as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)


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
        yield pa.record_batch(list(map(json_column, names, lists, kinds)), names)
