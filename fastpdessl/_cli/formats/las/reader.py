"""A LAS or LAZ file as a table, and its points as rows of bytes."""

import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import laspy
import numpy as np
import pyarrow as pa

from ...._core.types import Array
from ..table import BATCH_ROWS, Markers, Table
from . import ENCODING, EXTERNAL_WAVEFORMS, EXTRA_BYTES, LASZIP, SCALES, WAVES, Layout, describe

_POINTWISE = b"\1\0"
_ITEMS, _WAVEPACKET13 = 34, 9  # Where the LASzip record lists its items, and the type of one.
_FLAGS, _CHANNEL = 15, 0x30  # The byte of a point that holds its scanner channel, and the bits.
_WAVE_PACKET, _PACKET_BYTES = {9: 30, 10: 38}, 29  # Where the packet starts, by point format.


def read_points(layout: Layout, step: int) -> Iterator[Array]:
    short = ValueError(f"{layout.path} is cut short: its header promises {layout.count:,} points")
    sizes = (min(step, layout.count - start) for start in range(0, layout.count, step))
    with layout.path.open("rb") as file:
        file.seek(layout.points_start)
        if not layout.compressed:
            for size in sizes:
                if file.readinto((points := np.empty((size, layout.point_size), np.uint8)).data) < points.size:
                    raise short
                yield points
            return
        import lazrs

        if not (about := layout.find(LASZIP)) or about[0].startswith(_POINTWISE):
            raise ValueError(f"{layout.path} has an old or unknown compression, with no chunks; convert it with laszip")
        try:
            if lazrs.LazVlr(about[0]).item_size() != layout.point_size:
                raise ValueError(f"{layout.path} is damaged: its header and its compression disagree on a point's size")
            source = lazrs.ParLasZipDecompressor(file, about[0])
            for size in sizes:
                source.decompress_many(data := bytearray(size * layout.point_size))
                yield np.frombuffer(data, np.uint8).reshape(size, -1)
        except BaseException as error:  # A panic in lazrs is no Exception.
            if type(error).__name__ not in ("LazrsError", "PanicException"):
                raise
            raise ValueError(f"{layout.path} is not a whole LAZ file: {error}") from None


class _Watched(io.RawIOBase):
    """lazrs hides why a write failed, and complains again as it cleans up. This keeps the cause for later."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.failure: BaseException | None = None

    def _call(self, method: str, fallback: int, *arguments: Any) -> Any:
        try:
            return fallback if self.failure or self._file.closed else getattr(self._file, method)(*arguments)
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
            return fallback

    def write(self, data: Any) -> int:
        return self._call("write", len(data), data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._call("seek", 2**40, offset, whence)

    def flush(self) -> None:
        self._call("flush", 0)

    def check(self) -> None:
        if self.failure:
            raise self.failure


def laszip_record(point_format: int, extra_bytes: int) -> bytes:
    import lazrs

    record = bytearray(lazrs.LazVlr.new_for_compression(point_format, extra_bytes).record_data())
    for item in range(_ITEMS, len(record), 6):  # Each has a type, a size and a version.
        if struct.unpack_from("<H", record, item)[0] == _WAVEPACKET13:
            struct.pack_into("<H", record, item + 4, 1)  # lazrs states version 2, which LASzip does not know.
    return bytes(record)


def of_one_channel(batches: Iterable[Array], point_format: int) -> Iterator[Array]:
    """Pass the points on, unless they have waveforms from several scanner channels, which lazrs would corrupt."""
    channels, waveforms = set(), False
    for points in batches:
        if (start := _WAVE_PACKET.get(point_format)) is not None:
            channels |= set(np.unique(points[:, _FLAGS] & _CHANNEL).tolist())
            waveforms = waveforms or bool(points[:, start : start + _PACKET_BYTES].any())
            if waveforms and len(channels) > 1:
                raise ValueError(
                    "the points have waveforms from several scanner channels, which lazrs would corrupt; write .las"
                )
        yield points


def write_points(file: IO[bytes], batches: Iterable[Array], laszip: bytes | None) -> None:
    if laszip is None:
        for points in batches:
            file.write(points.data)
        return
    import lazrs

    sink = lazrs.ParLasZipCompressor(watched := _Watched(file), lazrs.LazVlr(laszip))
    for points in batches:
        sink.compress_many(points.reshape(-1))
        watched.check()
    sink.done()
    del sink
    watched.check()
    file.seek(0, io.SEEK_END)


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
