"""The first pass over an input: its coordinates and its labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array
from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import Table
from . import console
from .marks import Marks


def open_table(path: Path, options: TextOptions) -> Table:
    table = formats.open_table(path, options)
    for note in table.notes:
        console.note(f"{path}: {note}")
    return table


@dataclass
class Scan:
    """The numbers in ``columns``, a batch at a time, while ``marks`` gathers its column."""

    table: Table
    columns: Sequence[int]
    marks: Marks | None = None
    skip_invalid: bool = False
    _skipped: list[Array] = field(default_factory=list)

    @property
    def skipped(self) -> Array:
        """The rows that were left out, since they have no usable coordinates."""
        return np.concatenate([np.empty(0, np.int64), *self._skipped])

    def __iter__(self) -> Iterator[Array]:
        start, table, d = 0, self.table, len(self.columns)
        labels = [self.marks.column] if self.marks else []
        labels += [table.names.index(table.veto)] if labels and table.veto else []
        for batch in table.numeric_batches(self.columns, labels):
            points = table.points(batch.select(range(d)), self.columns, start, lenient=self.skip_invalid)
            counted: Any = np.isfinite(points).all(axis=1) if self.skip_invalid else None
            if counted is not None and not counted.all():
                self._skipped.append(start + np.flatnonzero(~counted))
                points = points[counted]
            if len(points):
                yield points
            start += len(batch)
            if self.marks:
                if table.veto:
                    counted = (batch.column(d + 1).to_numpy() == 0) & (True if counted is None else counted)
                self.marks.add(batch.column(d), counted)
