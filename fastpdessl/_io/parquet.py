"""Parquet and GeoParquet files."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._base.threads import write_behind
from . import parquet_metadata
from .content import Content
from .table import BATCH_ROWS, Markers, Table, batch_rows, without_views


class _Wkb(pa.ExtensionType):
    """Arrow keeps Parquet's Geometry and Geography types only if an extension has this name."""

    def __init__(self, storage: pa.DataType, about: bytes) -> None:
        self._about = about
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self._about

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, about: bytes) -> Self:
        return cls(storage, about)


with suppress(pa.ArrowKeyError):  # GeoArrow's own is loaded.
    pa.register_extension_type(_Wkb(pa.binary(), b"{}"))


def _open(path: Path, unit: str = "ns") -> pq.ParquetFile:
    try:
        # With a buffer, a huge row group is read a page at a time. Arrow takes a relative name with a colon for a URI.
        return pq.ParquetFile(path.absolute(), buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit=unit)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} is not a whole Parquet file: {error}") from None


def _counts(column: pa.Array) -> Iterator[np.ndarray]:
    """The timestamps in a column, however nested, as whole numbers."""
    if pa.types.is_timestamp(column.type):
        yield column.drop_null().cast(pa.int64()).to_numpy()
    elif pa.types.is_nested(column.type):
        for child in column.flatten() if pa.types.is_struct(column.type) else [column.values]:
            yield from _counts(child)


def _int96_unit(path: Path, names: list[str]) -> tuple[str, bool]:
    """Nanoseconds in 64 bits span only the years 1677 to 2262. Returns a unit that fits, and whether digits go."""
    fits, fine = True, False
    with _open(path) as in_ns, _open(path, "us") as in_us:
        for ns, us in zip(*(file.iter_batches(BATCH_ROWS, columns=names) for file in (in_ns, in_us)), strict=True):
            for a, b in zip(*(chain.from_iterable(map(_counts, batch.columns)) for batch in (ns, us)), strict=True):
                fits = fits and bool((np.abs(b) < 2**63 // 1000).all())
                fine = fine or bool((a != b * 1000).any())
    # Parts of a folder then agree on microseconds, unless one needs more.
    return "ns" if fits and fine else "us", fine and not fits


class ParquetTable(Table):
    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        self._unit = "ns"
        self.notes = []
        with _open(path) as file:
            leaves = [file.schema.column(i) for i in range(len(file.schema))]
        if old := [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]:
            self._unit, rounded = _int96_unit(path, old)
            self.notes = [
                "its INT96 dates span too many years to keep nanoseconds; they are cut to microseconds"
            ] * rounded
        with _open(path, self._unit) as file:
            about = file.metadata
            metadata = {key: value for key, value in (about.metadata or {}).items() if key != b"ARROW:schema"}
            self.schema = file.schema_arrow.with_metadata(metadata)
            self.rows = about.num_rows
            group = about.row_group(0) if about.num_row_groups else None
            width = (
                sum(group.column(i).num_values for i in range(len(leaves))) // max(group.num_rows, 1) if group else 1
            )
        self.names = self.schema.names
        self.crs = parquet_metadata.crs(metadata)
        self._step = batch_rows(width)
        self.own_metadata = parquet_metadata.beyond_values(self.schema)
        self.extensions = parquet_metadata.extensions(self.schema)
        shapes = [f.name for f in self.schema if getattr(f.type, "extension_name", "").startswith("geoarrow")]
        self.own_axes = [name for name in (parquet_metadata.geometry_column(metadata), *shapes) if name in self.names][
            :1
        ]

    def custom_markers(self, column: int) -> Markers | None:
        return parquet_metadata.markers(self.schema, column)

    def metadata_with(self, others: Sequence[Table]) -> dict[bytes, bytes]:
        return parquet_metadata.merged([part.schema.metadata or {} for part in (self, *others)])

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        # Arrow reads a dot in a name as a path into a struct.
        distinct = len(set(self.names)) == len(self.names) and not any("." in name for name in self.names)
        names = [self.names[column] for column in columns]
        with _open(self.path, self._unit) as file:
            for batch in file.iter_batches(self._step, columns=list(dict.fromkeys(names)) if distinct else None):
                if len(batch):
                    yield without_views(batch.select(names if distinct else columns))


def write_parquet(path: Path, suffix: str, content: Content) -> None:
    rest = content.batches(typed=True)
    source = content.source
    first = next(rest)
    metadata = parquet_metadata.updated(source.metadata_with([]) if content.copied else {}, first.schema, source.crs)
    repetitive = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema.with_metadata(metadata), use_dictionary=repetitive) as writer:
        write_behind(writer.write_batch, chain([first], rest))
