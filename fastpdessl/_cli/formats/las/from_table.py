"""How the columns of any table become the fields of a new LAS 1.4 file."""

import io
import re
import struct
from dataclasses import dataclass, replace
from typing import Any

import laspy
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._core.conventions import plain
from ...._core.reporting import warn
from ...._core.types import Array
from ..folder import Folder
from ..geometry import as_wkt
from ..numbers import LARGEST_EXACT
from ..table import Content, Table, distinct_columns, flat_columns, is_number
from . import ENCODING, HAS_TIME_OFFSET, TIME_OFFSET, WKT, Descriptor, record_bytes
from .reader import LasTable

HEIGHTS = ("z", "elevation", "elev", "height", "altitude", "alt")
COLOURS = ("red", "green", "blue")
_ANGLE_STEP = 0.006  # A scan angle is stored in steps of this many degrees.
_WEEK = 7 * 24 * 3600
_RETURNS = 15


def las_parts(source: Table) -> list[LasTable]:
    return [part for part in (source.parts if isinstance(source, Folder) else [source]) if isinstance(part, LasTable)]


def modernised(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """Point formats before 6 have a scan angle in whole degrees. It joins that of the later ones."""
    rank = columns.get("scan_angle_rank")
    if rank is None or not pa.types.is_integer(rank.type) or (pc.max(pc.abs(rank.cast(pa.int64()))).as_py() or 0) > 180:
        return columns
    angle = pc.round(pc.divide(rank.cast(pa.float64()), _ANGLE_STEP)).cast(pa.int16())
    if "scan_angle" in columns:
        if pc.any(pc.and_(rank.is_valid(), columns["scan_angle"].is_valid())).as_py():
            return columns
        angle = pc.coalesce(columns["scan_angle"], angle)
    return {name: cells for name, cells in columns.items() if name != "scan_angle_rank"} | {"scan_angle": angle}


def _clock(header: bytes) -> tuple[bool, int | None]:
    stated = header[25] >= 5 and header[ENCODING] & HAS_TIME_OFFSET and len(header) >= TIME_OFFSET + 2
    return bool(header[ENCODING] & 1), struct.unpack_from("<H", header, TIME_OFFSET)[0] if stated else None


def clock(source: Table, earliest: float, latest: float) -> tuple[bool, int | None]:
    """Whether GPS times count from an epoch and not from a week's start; and the offset that LAS 1.5 may state."""
    clocks = {_clock(part.layout.header) for part in las_parts(source) if "gps_time" in part.names}
    if len(clocks) > 1:
        raise ValueError(
            "the tiles count their GPS times from different starts, and one file can state only one; write a folder"
        )
    return clocks.pop() if clocks else (earliest < 0 or latest > _WEEK, None)


def _array(name: str, column: pa.Array) -> Array:
    """Nulls become 0."""
    if pa.types.is_boolean(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.uint8())
    elif not is_number(column.type):
        raise ValueError(f"LAS holds only numbers, and the column {name!r} does not; write CSV or Parquet instead")
    elif pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
        column = column.cast(pa.float64())
    return column.fill_null(0).to_numpy(zero_copy_only=False)


class Added:
    """The new columns as extra dimensions. A skipped row gets NaN, or a declared no_data."""

    def __init__(self, content: Content) -> None:
        self.descriptors = []
        self._gaps: list[Any] = []
        for name, column in flat_columns(content.added.take(0)):
            dtype = _array(name, column).dtype
            whole = content.gaps and dtype.kind != "f"
            dtype = np.dtype("u8" if dtype == "u8" else "i8") if whole else dtype
            self._gaps.append(np.iinfo(dtype).max if whole else np.nan)
            self.descriptors.append(Descriptor.new(name, dtype, self._gaps[-1] if whole else None))

    def pack(self, batch: pa.RecordBatch) -> list[Array]:
        return list(map(_packed, batch.columns, self.descriptors, self._gaps))


def _packed(column: pa.Array, descriptor: Descriptor, gap: float) -> Array:
    """A row of bytes for each cell."""
    values = _array(descriptor.name, column).astype(descriptor.dtype)
    if column.null_count:
        values[column.is_null().to_numpy(zero_copy_only=False)] = gap
    return values[:, None].view(np.uint8)


def classify_points(points: laspy.PackedPointRecord, classes: pa.Array) -> None:
    """A skipped row keeps its class."""
    given = classes.is_valid().to_numpy(zero_copy_only=False)
    points["classification"] = np.where(given, _array("", classes), points["classification"]).astype(np.uint8)


@dataclass
class _Survey:
    """What a column holds."""

    dtype: np.dtype
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    gaps: bool = False
    finite: bool = True

    def add(self, values: Array, nulls: int) -> None:
        self.low = min(self.low, np.fmin.reduce(values).item())
        self.high = max(self.high, np.fmax.reduce(values).item())
        self.finite &= bool(np.isfinite(values).all())
        self.whole = self.whole and bool((values == np.floor(values)).all())
        self.gaps = self.gaps or nulls > 0

    def fits(self, field: laspy.DimensionInfo) -> bool:
        if field.kind == laspy.DimensionKind.FloatingPoint:
            return not self.gaps and (self.dtype.kind == "f" or max(-self.low, self.high) <= LARGEST_EXACT)
        return self.whole and not self.gaps and field.min <= self.low and self.high <= field.max

    def descriptor(self, name: str) -> tuple[Descriptor, float]:
        """With what stands for a gap. Only whole numbers too large for a float need a no_data value."""
        if self.dtype.kind == "f" or max(-self.low, self.high) <= LARGEST_EXACT:
            return Descriptor.new(name, np.dtype("f8")), np.nan
        limits = np.iinfo(self.dtype)
        if self.gaps and self.high == limits.max and self.low == limits.min:
            raise ValueError(f"LAS has no value left to mark the gaps in the column {name!r}; write Parquet instead")
        gap = limits.max if self.high < limits.max else limits.min
        return Descriptor.new(name, self.dtype, gap if self.gaps else None), gap


def _find_axes(content: Content, surveys: dict[str, _Survey]) -> list[str]:
    """The columns for x, y and perhaps z. A height is kept even if the labelling did not use it."""
    names = {plain(name): name for name in surveys}
    if list(content.source.own_axes) == list("xyz"):
        axes = [names[axis] for axis in "xyz"]
    else:
        axes = [name for axis in content.axes for name in surveys if name.strip() == axis]
        if not 2 <= len(axes) == len(content.axes) <= 3:
            raise ValueError("LAS needs two or three columns of coordinates; write CSV or Parquet instead")
        heights = [names[name] for name in HEIGHTS if name in names and names[name] not in axes]
        axes += [name for name in heights if surveys[name].finite and not surveys[name].gaps][: 3 - len(axes)]
    if any(surveys[axis].gaps or not surveys[axis].finite for axis in axes):
        raise ValueError("LAS cannot hold rows that have no coordinates; write CSV or Parquet instead")
    return axes


def _colour_factor(colours: list[_Survey]) -> int:
    """LAS colours have 16 bits. Others run up to 255, or up to 1."""
    highest = max(colour.high for colour in colours)
    if highest > 255 or any(
        colour.dtype == np.uint16 or colour.low < 0 or colour.gaps or not colour.finite for colour in colours
    ):
        return 1
    return 257 if all(colour.whole for colour in colours) else 65535 if highest <= 1 else 1


class Plan:
    """A first pass finds what each column holds. One that has a standard field's name and fits it goes there."""

    def __init__(self, content: Content) -> None:
        surveys: dict[str, _Survey] = {}
        count = 0
        returns = np.zeros(_RETURNS + 1, np.int64)
        for batch in content.source.typed_batches(codes=False):
            count += len(batch)
            for name, column in modernised(distinct_columns(batch)).items():
                values = _array(name, column)
                surveys.setdefault(name, _Survey(values.dtype)).add(values, column.null_count)
                if plain(name) == "return number":
                    returns += np.bincount(
                        np.clip(np.nan_to_num(values), 0, _RETURNS).astype(int), minlength=_RETURNS + 1
                    )
        self._axes = _find_axes(content, surveys)
        names = {plain(name): name for name in surveys}
        self.format = laspy.PointFormat(6 if not names.keys() >= set(COLOURS) else 8 if "nir" in names else 7)
        fields = {plain(field.name): field for field in self.format.dimensions}
        tiles = bool(las_parts(content.source))  # A field that a tile lacks is 0, as in any LAS file.
        self._standard = {
            fields[plain(name)].name: name
            for name, survey in surveys.items()
            if name not in self._axes
            and plain(name) in fields.keys() - set("xyz")
            and replace(survey, gaps=survey.gaps and not tiles).fits(fields[plain(name)])
        }
        kept = [
            name for field, name in self._standard.items() if not (content.classification and field == "classification")
        ]
        self._classification = content.classification
        self._extras = {
            name: survey.descriptor(f"{name}_input" if plain(name) in fields else name)
            for name, survey in surveys.items()
            if name not in (*self._axes, *kept)
        }
        self._colour_factor = _colour_factor([surveys[names[name]] for name in COLOURS]) if self.format.id > 6 else 1
        self._scaled: tuple[str, ...] = ()
        if self._colour_factor > 1:
            bands = [surveys[names[name]] for name in (*COLOURS, "nir") if name in names]
            self._scaled = (*COLOURS, "nir")[: len(bands) if _colour_factor(bands) == self._colour_factor else 3]
            self._standard |= {name: names[name] for name in self._scaled}
            warn(f"LAS colours have 16 bits, so {', '.join(self._scaled)} are multiplied by {self._colour_factor}")
        self._added = Added(content)
        self.extras = [descriptor for descriptor, _ in self._extras.values()] + self._added.descriptors
        times = surveys.get(self._standard.get("gps_time", ""))
        self._standard_time, self._time_offset = (
            clock(content.source, times.low, times.high) if times else (False, None)
        )
        self._times = (times.low, times.high) if times else (0.0, 0.0)
        if "return_number" not in self._standard:
            returns = count * (np.arange(_RETURNS + 1) == 1)
        box = np.array([(surveys[axis].low, surveys[axis].high) for axis in self._axes], float)
        self._describe(content, box, count, returns)

    def _describe(self, content: Content, box: Array, count: int, returns: Array) -> None:
        """Coordinates are rounded to about a billionth of each axis, about offsets that keep decimals exact."""
        box = np.vstack([box, np.zeros((3 - len(box), 2))])
        header = laspy.LasHeader(version="1.4" if self._time_offset is None else "1.5", point_format=self.format)
        spans = np.ptp(box, axis=1)
        self._scale = 10 ** np.ceil(np.log10(np.where(spans > 0, spans, spans.max() or 1) / 4e9))
        self._offsets = np.round(box.mean(axis=1) / (1e6 * self._scale)) * (1e6 * self._scale)
        self._rounded = False
        header.scales = self._scale
        header.offsets = self._offsets
        header.point_count = count
        header.mins, header.maxs = np.round((box.T - self._offsets) / self._scale) * self._scale + self._offsets
        header.number_of_points_by_return[:] = returns[1:]
        header.global_encoding.wkt = True
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType(self._standard_time)
        if self._time_offset is not None:
            header.global_encoding.gps_time_offset, header.gps_time_offset = True, self._time_offset
            header.min_gps_time, header.max_gps_time = self._times
        header.write_to(stream := io.BytesIO())
        self.header = stream.getvalue()
        crs = content.source.crs
        wkt = crs and (crs if re.match(r"\s*[A-Z_]+\[", crs) else as_wkt(crs))
        self.records = [record_bytes(WKT, wkt.encode() + b"\0", b"WKT")] if wkt else []
        if crs and not wkt:
            raise ValueError(
                f"LAS needs a CRS as WKT, which cannot state the input's ({crs:.60}); write Parquet instead"
            )

    def pack(self, batch: pa.RecordBatch, added: pa.RecordBatch) -> Array:
        """The rows as point records."""
        columns = modernised(distinct_columns(batch))
        arrays = {name: _array(name, columns[name]) for name in (*self._axes, *self._standard.values())}
        points = laspy.PackedPointRecord.zeros(len(batch), self.format)
        for name, field, offset, scale in zip(self._axes, "XYZ", self._offsets, self._scale, strict=False):
            points[field] = steps = np.round((arrays[name] - offset) / scale)
            if not (self._rounded or np.allclose(steps * scale + offset, arrays[name], 1e-15, 1e-3 * scale)):
                warn(f"LAS holds coordinates as whole steps, so they are rounded, {name} to {scale:g}")
                self._rounded = True
        number = arrays.get(self._standard.get("return_number", ""), np.ones(len(batch)))
        for field in ("return_number", "number_of_returns"):  # Unless the table says otherwise, a point is 1 of 1.
            points[field] = number.astype(np.uint8)
        for field, name in self._standard.items():
            values = np.rint(arrays[name] * float(self._colour_factor)) if field in self._scaled else arrays[name]
            points[field] = values if field == "gps_time" else values.astype(np.int64)
        if self._classification:
            classify_points(points, added[0])
        extras = (_packed(columns[name], *about) for name, about in self._extras.items())
        return np.hstack([points.array[:, None].view(np.uint8), *extras, *self._added.pack(added)])
