"""The first pass over an input: its coordinates and its labels, and whether its last row holds totals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import SEEK_END
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from .._core.checks import frozen
from .._core.clouds import Block, Cloud, SequentialCloud, sample_weights
from .._core.conventions import CODES, lies_outside
from .._core.types import Array
from . import console, formats
from .formats.dialect import TextOptions
from .formats.table import CellError, Table
from .marks import Marks

_BLOCK_BYTES = 2**23
_TOTALS = re.compile(
    r"(^|[,;\t|])\W*(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|average|mean)\W*[,;\t| ]", re.IGNORECASE
)
_FEWEST_SUMMED = 10  # Among fewer rows, one may be the sum of the rest by chance.


class SpooledCloud(SequentialCloud):
    """A cloud in ``file``, read a block at a time. If it is ``weighted``, the last column holds the weights."""

    def __init__(self, file: IO[bytes], *, weighted: bool) -> None:
        self._file = file
        self._weighted = weighted
        self.n = 0
        self.dimension = 0

    def append(self, table: Array) -> None:
        if self.n and table.shape[1] != self.dimension + self._weighted:
            raise ValueError(f"some points have {self.dimension} coordinates and others {table.shape[1]}")
        self._file.seek(0, SEEK_END)
        if self._weighted:
            sample_weights(table[:, -1], len(table), self.n)
        with np.errstate(over="ignore"):
            narrow = table.shape[1] > 3 and np.array_equal(table.astype(np.float32), table)
        self.single = narrow and (self.single or not self.n)
        self._file.write(np.ascontiguousarray(table, np.float64).data)
        self.n = self.n + len(table)
        self.dimension = table.shape[1] - self._weighted

    def blocks(self) -> Iterator[Block]:
        width = self.dimension + self._weighted
        self._file.flush()
        step = max(_BLOCK_BYTES // (8 * width), 1)
        for start in range(0, self.n, step):
            # Each block is mapped on its own, so that its pages stop counting as memory once it is done with.
            table = np.memmap(self._file, np.float64, "r", 8 * width * start, (min(step, self.n - start), width))
            yield Block(start, frozen(table[:, : self.dimension]), frozen(table[:, -1]) if self._weighted else None)


def open_table(path: Path, options: TextOptions) -> Table:
    table = formats.open_table(path, options)
    for note in table.notes:
        console.note(f"{path}: {note}")
    return table


def _finite_rows(points: Array) -> Array:
    finite = np.ones(len(points), bool)
    finite[np.flatnonzero(~np.isfinite(points)) // points.shape[1]] = False
    return finite


def _has_codes(points: Array) -> bool:
    low, high = (extreme.reduce(points, axis=None) for extreme in (np.fmin, np.fmax))
    return any((points == code).any() for code in CODES[(low <= CODES) & (high >= CODES)])


def _range_without_codes(block: Block) -> Array:
    points = block.points if block.weights is None else np.c_[block.points, block.weights]
    others = np.where(np.isin(points, CODES), np.nan, points)
    return np.array([np.fmin.reduce(others), -np.fmax.reduce(others)])


def no_data_codes(cloud: Cloud) -> Array:
    """For ``TablePass``: the codes that lie outside the other values of each coordinate, and of any weights."""
    low, minus_high = cloud.fold(_range_without_codes, lambda a, b: np.fmin(a, b))
    # A lattice in three dimensions has the widest steps that so many points can have.
    outside = lies_outside(CODES[:, None], low, -minus_high, max(cloud.n ** (1 / 3), 2))
    return np.where(outside, CODES[:, None], np.nan)[outside.any(axis=1)]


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
    no_data: Array | None = None
    """The codes that make a row invalid: a row for each, with NaN in the coordinates where it is a position."""
    has_codes: bool = False
    """Whether some coordinate has been seen to equal a no-data code."""
    _skipped: list[Array] = field(default_factory=list)

    def fresh(self, *, labels: bool) -> "TablePass":
        """A copy that has gathered nothing."""
        marks = Marks(self.table, self.marks.column, self.marks.markers) if labels and self.marks else None
        return replace(self, marks=marks, _skipped=[])

    def _without_codes(self, points: Array, start: int) -> Array:
        assert self.no_data is not None
        coded = np.any([points == codes for codes in self.no_data], axis=0)
        if coded.any() and not self.skip_invalid:
            row, axis = np.argwhere(coded)[0]
            column = self.columns[axis if len(self.columns) == points.shape[1] else 0]
            raise self.table.fault(start + row, column, f"{points[row, axis]:.10g} is a code for no data{self.advice}")
        return np.where(coded, np.nan, points)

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
            if self.no_data is not None:
                points = self._without_codes(points, start)
            self.has_codes = self.has_codes or _has_codes(points)
            counted: Any = _finite_rows(points) if self.skip_invalid else None
            if self.skip_invalid and self.skip_zeros:
                counted &= points.any(axis=1)
            if self.attributes:
                more = (self._attribute(batch[d + i], column, start) for i, column in enumerate(self.attributes))
                points = np.column_stack([points, *more])
            if counted is not None and not counted.all():
                self._skipped.append(start + np.flatnonzero(~counted))
                points = points.compress(counted, axis=0)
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
