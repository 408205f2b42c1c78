"""The first pass over an input: its coordinates and its labels, and whether its last row holds totals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._base.types import Array
from .._clouds.spool import SpooledCloud
from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import CellError, Table
from . import console
from .marks import Marks

_TOTALS = re.compile(
    r"(^|[,;\t|])\W*(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|average|mean)\W*[,;\t| ]", re.IGNORECASE
)
_FEWEST_SUMMED = 10  # Among fewer rows, one may be the sum of the rest by chance.


def open_table(path: Path, options: TextOptions) -> Table:
    table = formats.open_table(path, options)
    for note in table.notes:
        console.note(f"{path}: {note}")
    return table


@dataclass
class TablePass:
    """The numbers in ``columns``, a batch at a time, while ``marks`` gathers its column."""

    table: Table
    columns: Sequence[int]
    marks: Marks | None = None
    skip_invalid: bool = False
    attributes: Sequence[int] = ()
    """More columns, which follow the others. Each has one number a row, which may be missing."""
    skip_zeros: bool = False
    """Whether a row of zeros is invalid too."""
    advice: str = ""
    """What to add to the error about a cell."""
    _skipped: list[Array] = field(default_factory=list)

    def fresh(self, *, labels: bool) -> "TablePass":
        """A copy that has gathered nothing."""
        marks = Marks(self.table, self.marks.column, self.marks.markers) if labels and self.marks else None
        return replace(self, marks=marks, _skipped=[])

    def _attribute(self, cells: pa.Array, column: int, start: int) -> Array:
        values = self.table.floats(cells, column, range(start, start + len(cells)), lenient=True)
        if values.ndim > 1:
            raise ValueError(f"{self.table.path}, column {self.table.names[column]!r}: an attribute must be one number")
        return values

    @property
    def skipped(self) -> Array:
        """The rows that were left out, since they have no usable coordinates."""
        return np.concatenate([np.empty(0, np.int64), *self._skipped])

    def __iter__(self) -> Iterator[Array]:
        table = self.table
        start = 0
        d = len(self.columns)
        width = len(self.columns) + len(self.attributes)
        labels = [self.marks.column] if self.marks else []
        labels += [table.names.index(table.refusal)] if labels and table.refusal else []
        for batch in table.numeric_batches([*self.columns, *self.attributes], labels):
            try:
                points = table.points(batch.select(range(d)), self.columns, start, lenient=self.skip_invalid)
            except CellError as error:
                raise CellError(f"{error}{self.advice}") from None
            counted: Any = np.isfinite(points).all(axis=1) if self.skip_invalid else None
            if self.skip_invalid and self.skip_zeros:
                counted &= points.any(axis=1)
            if self.attributes:
                more = (self._attribute(batch[d + i], column, start) for i, column in enumerate(self.attributes))
                points = np.column_stack([points, *more])
            if counted is not None and not counted.all():
                self._skipped.append(start + np.flatnonzero(~counted))
                points = points[counted]
            if len(points):
                yield points
            start += len(batch)
            if self.marks:
                if table.refusal:
                    counted = (batch.column(width + 1).to_numpy() == 0) & (True if counted is None else counted)
                self.marks.add(batch.column(width), counted)


def ends_in_sums(cloud: SpooledCloud) -> bool:
    """Whether the last point is the sum of the others, to the digits that a spreadsheet shows."""
    if cloud.n <= _FEWEST_SUMMED:
        return False
    first = next(cloud.blocks()).points[: min(cloud.n - 1, 1000)]
    last = cloud.take(np.array([cloud.n - 1]))[0]
    if not (np.abs(last) > 2 * np.abs(first).max(axis=0)).any():
        return False
    sums = sum(block.points.sum(axis=0) for block in cloud.blocks()) - last
    return bool(np.allclose(last, sums, 1e-3, 1e-4 * np.abs(last).max()))


def is_named_total(table: Table) -> bool:
    return bool(_TOTALS.search(table.last_line()))
