"""How the columns of any table become the fields of a new LAS 1.4 file."""

import io
import re
from dataclasses import dataclass

import laspy
import numpy as np
import pyarrow as pa

from ..._base.errors import warn
from ..._base.types import Array
from ..content import Content
from ..table import flat_columns, is_number, plain
from .extra_bytes import Descriptor
from .layout import WKT, record_bytes

_EXACT = 2**53
_RETURNS = 15


def _array(name: str, column: pa.Array) -> Array:
    """Nulls become 0."""
    if pa.types.is_boolean(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.uint8())
    elif not is_number(column.type):
        raise ValueError(f"LAS holds only numbers, and the column {name!r} does not; write CSV or Parquet instead")
    elif pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
        column = column.cast(pa.float64())
    return column.fill_null(0).to_numpy(zero_copy_only=False)


def numbers(batch: pa.RecordBatch) -> dict[str, Array]:
    return {name: _array(name, column) for name, column in flat_columns(batch)}


@dataclass
class _Survey:
    """What a column holds."""

    dtype: np.dtype
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    gaps: bool = False

    def add(self, values: Array, nulls: int) -> None:
        self.low, self.high = min(self.low, values.min().item()), max(self.high, values.max().item())
        self.whole, self.gaps = self.whole and bool((values == np.floor(values)).all()), self.gaps or nulls > 0

    def fits(self, field: laspy.DimensionInfo) -> bool:
        if field.kind == laspy.DimensionKind.FloatingPoint:
            return not self.gaps and (self.dtype.kind == "f" or max(-self.low, self.high) <= _EXACT)
        return self.whole and not self.gaps and field.min <= self.low and self.high <= field.max

    def descriptor(self, name: str) -> tuple[Descriptor, float]:
        """With what stands for a gap. Only whole numbers too large for a float need a no_data value."""
        if self.dtype.kind == "f" or max(-self.low, self.high) <= _EXACT:
            return Descriptor.new(name, np.dtype("f8")), np.nan
        limits = np.iinfo(self.dtype)
        if self.gaps and self.high == limits.max and self.low == limits.min:
            raise ValueError(f"LAS has no value left to mark the gaps in the column {name!r}; write Parquet instead")
        gap = limits.max if self.high < limits.max else limits.min
        return Descriptor.new(name, self.dtype, gap if self.gaps else None), gap


class Plan:
    """A first pass finds what each column holds. One that has a standard field's name and fits it goes there."""

    def __init__(self, content: Content) -> None:
        surveys: dict[str, _Survey] = {}
        count, returns = 0, np.zeros(_RETURNS + 1, np.int64)
        for batch in content.source.typed_batches():
            count += len(batch)
            for name, column in flat_columns(batch):
                values = _array(name, column)
                surveys.setdefault(name, _Survey(values.dtype)).add(values, column.null_count)
                if plain(name) == "return number":
                    returns += np.bincount(
                        np.clip(np.nan_to_num(values), 0, _RETURNS).astype(int), minlength=_RETURNS + 1
                    )
        self._axes = [name for axis in content.axes for name in surveys if name.strip() == axis]
        if not 2 <= len(self._axes) == len(content.axes) <= 3:
            raise ValueError("LAS needs two or three columns of coordinates; write CSV or Parquet instead")
        if content.gaps:
            raise ValueError("LAS cannot hold rows that have no coordinates; write CSV or Parquet instead")
        names = set(map(plain, surveys))
        self.format = laspy.PointFormat(6 if not names >= {"red", "green", "blue"} else 8 if "nir" in names else 7)
        fields = {plain(field.name): field for field in self.format.dimensions}
        self._standard = {
            fields[plain(name)].name: name
            for name, survey in surveys.items()
            if name not in self._axes and plain(name) in fields.keys() - set("xyz") and survey.fits(fields[plain(name)])
        }
        added = list(numbers(content.added.take(0)).items())
        if content.classification:
            self._standard["classification"] = added[0][0]
        self._extras = {
            name: survey.descriptor(f"{name}_input" if plain(name) in fields else name)
            for name, survey in surveys.items()
            if name not in (*self._axes, *self._standard.values())
        } | {name: (Descriptor.new(name, array.dtype), 0) for name, array in added}
        self.extras = [descriptor for descriptor, _ in self._extras.values()]
        self._describe(
            content, np.array([(surveys[axis].low, surveys[axis].high) for axis in self._axes], float), count, returns
        )

    def _describe(self, content: Content, box: Array, count: int, returns: Array) -> None:
        """Coordinates are rounded to about a billionth of the box, about offsets that keep decimals exact."""
        box, header = (
            np.vstack([box, np.zeros((3 - len(box), 2))]),
            laspy.LasHeader(version="1.4", point_format=self.format),
        )
        self._scale = 10 ** np.ceil(np.log10((np.ptp(box, axis=1).max() or 1) / 4e9))
        self._offsets, self._rounded = np.round(box.mean(axis=1) / (1e6 * self._scale)) * (1e6 * self._scale), False
        header.scales, header.offsets, header.point_count = np.full(3, self._scale), self._offsets, count
        header.mins, header.maxs = np.round((box.T - self._offsets) / self._scale) * self._scale + self._offsets
        header.number_of_points_by_return[:] = returns[1:] * ("return_number" in self._standard)
        header.global_encoding.wkt = True
        header.write_to(stream := io.BytesIO())
        self.header, self.records, crs = stream.getvalue(), [], content.source.crs
        if crs and re.match(r"\s*[A-Z_]+\[", crs):
            self.records = [record_bytes(WKT, crs.encode() + b"\0", b"WKT")]
        elif crs:
            warn(f"LAS needs a CRS as WKT, so the output lacks the input's ({crs:.60})")

    def pack(self, batch: pa.RecordBatch) -> Array:
        """The rows as point records."""
        columns = dict(flat_columns(batch))
        arrays, points = numbers(batch), laspy.PackedPointRecord.zeros(len(batch), self.format)
        for name, field, offset in zip(self._axes, "XYZ", self._offsets, strict=False):
            points[field] = steps = np.round((arrays[name] - offset) / self._scale)
            if not (
                self._rounded or np.allclose(steps * self._scale + offset, arrays[name], 1e-15, 1e-3 * self._scale)
            ):
                warn(f"LAS holds coordinates as whole steps, so they are rounded to {self._scale:g}")
                self._rounded = True
        for field, name in self._standard.items():
            points[field] = arrays[name] if field == "gps_time" else arrays[name].astype(np.int64)
        parts = [points.array[:, None].view(np.uint8)]
        for name, (descriptor, gap) in self._extras.items():
            values = arrays[name].astype(descriptor.dtype)
            if columns[name].null_count:
                values[columns[name].is_null().to_numpy(zero_copy_only=False)] = gap
            parts.append(values[:, None].view(np.uint8))
        return np.hstack(parts)
