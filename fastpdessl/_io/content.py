"""What a writer is given: the rows of a source, and the columns to add to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from .table import Table


class Feed:
    """A stream of new columns, handed out in whatever lengths a writer reads its source in."""

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._rest = iter(batches)
        self._batch = next(self._rest)
        self.schema: pa.Schema = self._batch.schema
        self.taken = 0

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        yield self._batch
        yield from self._rest

    def take(self, count: int) -> pa.RecordBatch:
        parts = []
        self.taken = self.taken + count
        while count > len(self._batch):
            parts.append(self._batch)
            count -= len(self._batch)
            if (following := next(self._rest, None)) is None:
                raise ValueError("the input changed while it was being read")
            self._batch = following
        parts.append(self._batch.slice(0, count))
        self._batch = self._batch.slice(count)
        return parts[0] if len(parts) == 1 else pa.Table.from_batches(parts).combine_chunks().to_batches()[0]


@dataclass(frozen=True)
class Content:
    source: Table
    added: Feed
    axes: Sequence[str] = ()
    """The columns that are coordinates."""
    gaps: bool = False
    """Whether some rows have no coordinates."""
    copied: bool = True
    """False if ``added`` is the whole table, and the source lends only its conventions."""

    classification: bool = False
    """Whether the first new column also goes into the format's standard field for classes."""
    encoding: str = "utf-8"
    """That of delimited text."""

    def batches(self, *, typed: bool, codes: bool = True) -> Iterator[pa.RecordBatch]:
        """Every column. Unless they must be ``typed``, text stays as it was written."""
        if not self.copied:
            yield from self.added
            return
        for batch in (
            self.source.typed_batches(codes=codes) if typed else self.source.batches(range(len(self.source.names)))
        ):
            added = self.added.take(len(batch))
            for field, column in zip(added.schema, added.columns, strict=True):
                batch = batch.append_column(field, column)
            yield batch
