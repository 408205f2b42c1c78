"""LAS and LAZ point clouds, through laspy."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from itertools import chain
from pathlib import Path

import laspy
import numpy as np
import pyarrow as pa
from laspy.errors import LaspyException

from .._base.types import Array
from .content import Content
from .table import BATCH_ROWS, Markers, Table, flat_columns, is_number, plain


@contextmanager
def _open(path: Path) -> Iterator[laspy.LasReader]:
    try:
        with laspy.open(path) as reader:
            yield reader
    except (LaspyException, RuntimeError) as error:  # lazrs raises the second.
        raise ValueError(f"{path} is not a whole LAS or LAZ file: {error}") from None


class LasTable(Table):
    """The columns are x, y and z in real units, then the other dimensions."""

    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        with _open(path) as reader:
            self.path, self.rows = path, reader.header.point_count
            if path.stat().st_size < reader.header.offset_to_point_data:
                raise ValueError(f"{path} is cut short inside its header")
            self.names = ["x", "y", "z", *list(reader.header.point_format.dimension_names)[3:]]

    def custom_markers(self, column: int) -> Markers | None:
        note = "classes 0 (never classified) and 1 (unclassified) count as unlabelled; --unlabelled names others"
        return Markers(("0", "1"), note) if self.names[column] == "classification" else None

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names = [self.names[column] for column in columns]
        with _open(self.path) as reader:
            for start in range(0, self.rows, BATCH_ROWS):
                try:
                    points = reader.read_points(BATCH_ROWS)
                except ValueError:
                    points = ()
                if len(points) < min(BATCH_ROWS, self.rows - start):
                    raise ValueError(f"{self.path} is cut short: its header promises {self.rows:,} points")
                arrays = [np.array(points[name]) for name in names]
                yield pa.record_batch(
                    [pa.FixedSizeListArray.from_arrays(a.ravel(), a.shape[1]) if a.ndim > 1 else a for a in arrays],
                    names,
                )


def _numbers(batch: pa.RecordBatch) -> dict[str, Array]:
    arrays = {}
    for name, column in flat_columns(batch):
        if not is_number(column.type):
            raise ValueError(f"LAS holds only numbers, and the column {name!r} does not; write CSV or Parquet instead")
        arrays[name] = column.to_numpy(zero_copy_only=False)
    return arrays


def _extend(path: Path, source: LasTable, additions: Iterable[pa.RecordBatch], *, compress: bool) -> None:
    """Copy each record byte for byte, with the header and its records, and add the columns as extra dimensions."""
    added = map(_numbers, additions)
    first = next(added)
    with _open(source.path) as reader:
        header = deepcopy(reader.header)
        # A COPC index would no longer match the file.
        header.vlrs = [record for record in header.vlrs if record.user_id != "copc"]
        closing = [record for record in header.evlrs or () if record.user_id != "copc"]
        header.evlrs = None
        header.add_extra_dims([laspy.ExtraBytesParams(name, array.dtype) for name, array in first.items()])
        with laspy.open(path, "w", header=header, do_compress=compress) as writer:
            for arrays in chain([first], added):
                old = reader.read_points(len(next(iter(arrays.values())))).array
                new = laspy.ScaleAwarePointRecord.zeros(len(old), header=header)
                new.array.view(np.uint8).reshape(len(old), -1)[:, : old.itemsize] = old.view(np.uint8).reshape(
                    len(old), -1
                )
                for name, array in arrays.items():
                    new[name] = array
                writer.write_points(new)
            if closing:
                writer.write_evlrs(laspy.vlrs.vlrlist.VLRList(closing))


def _create(path: Path, batches: Iterable[pa.RecordBatch], axes: Sequence[str], box: Array, *, compress: bool) -> None:
    """A new file, with the columns ``axes`` as x, y and z, rounded to about a billionth of the (d, 2) ``box``."""
    tables = map(_numbers, batches)
    first = next(tables)
    if not 2 <= len(box) == len(axes) <= 3:
        raise ValueError("LAS needs two or three columns of coordinates; write CSV or Parquet instead")
    header, missing = laspy.LasHeader(version="1.4", point_format=6), 3 - len(axes)
    header.offsets = np.r_[box.mean(axis=1), [0] * missing]
    header.scales = np.full(3, 10 ** np.ceil(np.log10((np.ptp(box, axis=1).max() or 1) / 4e9)))
    # A column named like a standard dimension might not fit that dimension's few bits, so it goes beside it.
    taken = {plain(name) for name in header.point_format.dimension_names}
    extras = {name: f"{name}_input" if plain(name) in taken else name for name in first if name not in axes}
    header.add_extra_dims([laspy.ExtraBytesParams(name, np.float64) for name in extras.values()])
    with laspy.open(path, "w", header=header, do_compress=compress) as writer:
        for arrays in chain([first], tables):
            points = laspy.ScaleAwarePointRecord.zeros(len(arrays[axes[0]]), header=header)
            for name, dimension in (dict(zip(axes, "xyz", strict=False)) | extras).items():
                points[dimension] = arrays[name].astype(np.float64)
            writer.write_points(points)


def write(path: Path, suffix: str, content: Content) -> None:
    source, compress = content.source, suffix == ".laz"
    if isinstance(source, LasTable):
        sizes = (min(BATCH_ROWS, source.rows - start) for start in range(0, source.rows, BATCH_ROWS))
        _extend(path, source, map(content.added.take, sizes), compress=compress)
    else:
        assert content.box
        _create(path, content.batches(typed=True), content.axes, content.box(), compress=compress)
