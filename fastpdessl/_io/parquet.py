"""Parquet files."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .content import Content
from .table import BATCH_ROWS, Table


def _open(path: Path) -> pq.ParquetFile:
    try:
        # With a buffer, a huge row group is read a page at a time.
        return pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} is not a whole Parquet file: {error}") from None


class ParquetTable(Table):
    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        with _open(path) as file:
            self.path, self.names, self.rows = path, file.schema_arrow.names, file.metadata.num_rows
            self.schema = file.schema_arrow

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        distinct = len(set(self.names)) == len(self.names)
        names = [self.names[column] for column in columns]
        with _open(self.path) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=list(dict.fromkeys(names)) if distinct else None):
                if len(batch):
                    yield batch.select(names if distinct else columns)


def write(path: Path, suffix: str, content: Content) -> None:
    rest = content.batches(typed=True)
    first = next(rest)
    repetitive = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema, use_dictionary=repetitive) as writer:
        for batch in chain([first], rest):
            writer.write_batch(batch)
