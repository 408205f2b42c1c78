"""A LAS or LAZ file as a table."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import laspy
import numpy as np
import pyarrow as pa

from ..._base.types import Array
from ..table import BATCH_ROWS, Markers, Table
from .extra_bytes import describe
from .layout import ENCODING, EXTERNAL_WAVEFORMS, EXTRA_BYTES, LASZIP, SCALES, WAVES, Layout
from .points import read_points


class LasTable(Table):
    """The columns are x, y and z in real units, then the other dimensions. A stated no_data value is null."""

    rows: int
    own_axes = ("x", "y", "z")
    refusal = "withheld"

    def __init__(self, path: Path, _: object = None) -> None:
        self.path, self.layout = path, (layout := Layout.of(path))
        try:
            self.standard = laspy.PointFormat(layout.point_format)
            self.extras = describe(layout.find(EXTRA_BYTES), layout.point_size - self.standard.size)
        except (laspy.errors.LaspyException, ValueError) as error:
            raise ValueError(f"{path} is not a whole LAS or LAZ file: {type(error).__name__}: {error}") from None
        self.names = ["x", "y", "z", *list(self.standard.dimension_names)[3:], *(extra.name for extra in self.extras)]
        self.rows = layout.count
        self.crs, unsure = layout.crs()
        self.schema = self._batch(np.zeros((0, layout.point_size), np.uint8), range(len(self.names))).schema
        keys = [record.key for record in (*layout.records, *layout.closing) if record.key not in (EXTRA_BYTES, LASZIP)]
        others = sum(
            key != WAVES and key[0] != b"copc" and not (self.crs and key[0] == b"LASF_Projection") for key in keys
        )
        self.own_metadata = [
            "the LAS header",
            *["its vertical system, whose code or unit is not surely one of EPSG's"] * unsure,
            *["its waveforms"] * (WAVES in keys),
            *[f"{others} of its records"] * bool(others),
        ]
        if layout.header[25] >= 3 and layout.header[ENCODING] & EXTERNAL_WAVEFORMS:
            self.notes = ["its waveforms are in a .wdp file, which is not copied; give a copy the output's name"]

    def custom_markers(self, column: int) -> Markers | None:
        note = "classes 0 (never classified) and 1 (unclassified) count as unlabelled; --unlabelled names others"
        return Markers(("0", "1"), note) if self.names[column] == "classification" else None

    def standard_fields(self, points: Array) -> laspy.PackedPointRecord:
        """A view of the standard fields of rows of bytes."""
        return laspy.PackedPointRecord(points[:, : self.standard.size].view(self.standard.dtype())[:, 0], self.standard)

    def _column(self, points: Array, column: int) -> pa.Array:
        if column < 3:
            scale, offset = struct.unpack_from("<d16xd", self.layout.header, SCALES + 8 * column)
            return pa.array(self.standard_fields(points).array["XYZ"[column]] * scale + offset)
        if (number := column - len(self.names) + len(self.extras)) < 0:
            return pa.array(np.array(self.standard_fields(points)[self.names[column]]))
        extra = self.extras[number]
        start = self.standard.size + sum(e.dtype.itemsize for e in self.extras[:number])
        values, mask = extra.decode(
            np.ascontiguousarray(points[:, start : start + extra.dtype.itemsize]).view(extra.dtype.base)
        )
        cells = pa.array(values.ravel(), mask=None if mask is None else mask.ravel())
        return pa.FixedSizeListArray.from_arrays(cells, *extra.dtype.shape) if extra.dtype.shape else cells

    def _batch(self, points: Array, columns: Sequence[int]) -> pa.RecordBatch:
        return pa.record_batch([self._column(points, column) for column in columns], [self.names[c] for c in columns])

    def points_as_bytes(self) -> Iterator[Array]:
        return read_points(self.layout, BATCH_ROWS)

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        return (self._batch(points, columns) for points in self.points_as_bytes())
