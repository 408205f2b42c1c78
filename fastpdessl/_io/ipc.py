"""Arrow IPC files and streams. Feather, from its version 2, is such a file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from . import parquet_metadata
from .content import Content
from .table import Markers, Table, batch_rows, without_views


class IpcTable(Table):
    """An Arrow file or stream. It is read one stored batch at a time, so memory follows the writer's batches."""

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        with path.open("rb") as file:
            head = file.read(6)
        if head.startswith(b"FEA1"):
            raise ValueError(f"{path} is Feather of version 1, which is not read here; save it again with a newer tool")
        self.is_stream = head != b"ARROW1"
        with self._open() as reader:
            self.schema = reader.schema
            self.names = self.schema.names
        self.crs = parquet_metadata.crs(metadata := self.schema.metadata or {})
        self.own_metadata = parquet_metadata.beyond_values(self.schema)
        self.extensions = parquet_metadata.extensions(self.schema)
        self.own_axes = [name for name in [parquet_metadata.geometry_column(metadata)] if name in self.names]

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with pa.OSFile(str(self.path)) as file:
                yield pa.ipc.open_stream(file) if self.is_stream else pa.ipc.open_file(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise ValueError(f"{self.path} is not a whole Arrow file: {error}") from None

    def custom_markers(self, column: int) -> Markers | None:
        return parquet_metadata.markers(self.schema, column)

    def metadata_with(self, others: Sequence[Table]) -> dict[bytes, bytes]:
        return dict(self.schema.metadata or {})

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        with self._open() as reader:
            for stored in reader if self.is_stream else map(reader.get_batch, range(reader.num_record_batches)):
                batch = stored.select(list(columns))
                batch.validate(full=True)  # Arrow trusts the offsets in a file, and would read past a damaged one.
                batch = without_views(batch)
                step = batch_rows(batch.nbytes // (8 * len(batch) or 1))
                for start in range(0, len(batch), step):
                    yield batch.slice(start, step)


def _without_dictionaries(batch: pa.RecordBatch) -> pa.RecordBatch:
    columns = [cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells for cells in batch.columns]
    fields = [field.with_type(cells.type) for field, cells in zip(batch.schema, columns, strict=True)]
    return pa.record_batch(columns, schema=pa.schema(fields))


def write_ipc(path: Path, suffix: str, content: Content) -> None:
    """.arrows is a stream, and so is .arrow if the source was one."""
    source = content.source
    was_stream = isinstance(source, IpcTable) and source.is_stream
    stream = suffix == ".arrows" or (suffix == ".arrow" and was_stream)
    batches = content.batches(typed=True)
    if not stream and (
        was_stream or not isinstance(source, IpcTable)
    ):  # A file has one dictionary for all its batches.
        batches = map(_without_dictionaries, batches)
    first = next(batches)
    metadata = parquet_metadata.updated(source.metadata_with([]) if content.copied else {}, first.schema, source.crs)
    with (pa.ipc.new_stream if stream else pa.ipc.new_file)(str(path), first.schema.with_metadata(metadata)) as writer:
        for batch in chain([first], batches):
            writer.write_batch(batch)
