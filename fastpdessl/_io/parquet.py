"""Parquet files, and folders of them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from .table import BATCH_ROWS, Table

SUFFIXES = (".parquet", ".pq", ".parq")


def _open(path: Path) -> pq.ParquetFile:
    try:
        # With a buffer, a huge row group is read a page at a time.
        return pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} is not a whole Parquet file: {error}") from None


class ParquetTable(Table):
    rows: int

    def __init__(self, path: Path) -> None:
        with _open(path) as file:
            self.path, self.names, self.rows = path, file.schema_arrow.names, file.metadata.num_rows

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        distinct = len(set(self.names)) == len(self.names)
        names = [self.names[column] for column in columns]
        with _open(self.path) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=list(dict.fromkeys(names)) if distinct else None):
                if len(batch):
                    yield batch.select(names if distinct else columns)


class ParquetFolder(Table):
    """The files below a folder, in natural order. Folders named key=value, as Hive makes them, add a column."""

    def __init__(self, path: Path) -> None:
        found = [
            file.relative_to(path) for file in path.rglob("*") if file.suffix.lower() in SUFFIXES and file.is_file()
        ]
        found = [name for name in found if not any(part.startswith((".", "_")) for part in name.parts)]
        found.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(24), name.as_posix()))
        if not found:
            raise ValueError(f"the folder {path} holds no Parquet files")
        self.path, self.files = path, found
        self.parts = [ParquetTable(path.resolve() / name) for name in found]
        self.rows = sum(part.rows for part in self.parts)
        own = self.parts[0].names
        self._keys = [
            {
                key: unquote(value)
                for key, _, value in (p.partition("=") for p in name.parent.parts)
                if value and key not in own
            }
            for name in found
        ]
        self.names = [*own, *self._keys[0]]
        for part, keys in zip(self.parts, self._keys, strict=True):
            if [*part.names, *keys] != self.names:
                raise ValueError(
                    f"{part.path} has the columns {[*part.names, *keys]}, but the first file has {self.names}"
                )

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        own = len(self.parts[0].names)
        stored = [column for column in columns if column < own]
        schemas = [pq.read_schema(part.path) for part in self.parts]
        # A file with no labels may give their column no type, or another than its neighbours do.
        common = pa.unify_schemas(
            [pa.schema([s.field(c) for c in set(stored)]) for s in schemas], promote_options="permissive"
        )
        schema = pa.schema([common.field(self.names[c]) for c in stored], schemas[0].metadata)
        for part, keys in zip(self.parts, self._keys, strict=True):
            for batch in part.batches(stored):
                batch = batch.cast(schema)
                for place, column in enumerate(columns):
                    if column >= own:
                        batch = batch.add_column(
                            place, self.names[column], pa.repeat(keys[self.names[column]], len(batch))
                        )
                yield batch

    def where(self, row: int) -> str:
        for name, part in zip(self.files, self.parts, strict=True):
            if row < part.rows:
                return f"{name}, {part.where(row)}"
            row -= part.rows
        return super().where(row)


def write(path: Path, batches: Iterable[pa.RecordBatch]) -> None:
    rest = iter(batches)
    first = next(rest)
    repetitive = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema, use_dictionary=repetitive) as writer:
        for batch in chain([first], rest):
            writer.write_batch(batch)
