"""The labels in a file: which cells of a column count."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.types import Array
from .._gate.spelling import is_unsure_marker, label_key
from .._io.table import Table, decoded, is_text
from .._io.text import TextTable
from .._io.text_output import undefused
from . import console

MAX_LABELS = 10**6
_USUAL_MARKERS = ("-1", "0", "-999", "-9999", "NA", "N/A", "#N/A", "?", "-", "null", "None", "unknown")


@dataclass
class Marks:
    """Gathers the labelled cells of a column. Empty cells, nulls, NaN and the ``markers`` are unlabelled.

    An empty marker declares that nothing else is.
    """

    table: Table
    column: int
    markers: Sequence[str]
    sheet: bool = False
    """On a sheet, words such as "skip" are unlabelled too."""
    seen: int = 0
    dropped: int = 0
    """The labels on rows that do not count."""
    respelt: set[str] = field(default_factory=set)
    """Cells that are taken for markers, though the user has not named them."""
    _rows: list[Array] = field(default_factory=list)
    _cells: list[pa.Array] = field(default_factory=list)

    @property
    def declared(self) -> bool:
        return "" in self.markers

    def _is_marker(self, cell: Any, markers: Sequence[str]) -> bool:
        read = self.table.notation.read
        if isinstance(cell, str):  # -1.0 is the marker -1, but the class 007 is not the marker 7.
            cell = cell if self.table.notation.decimal not in cell or read(cell) is None else read(cell)
        if isinstance(cell, str):
            return label_key(cell).lower() in {label_key(marker).lower() for marker in markers} or (
                self.sheet and not self.declared and is_unsure_marker(cell)
            )
        return any(cell == read(marker) for marker in markers)

    def add(self, cells: pa.Array, counted: Array | None = None) -> None:
        """Take the next cells. If there is a mask ``counted``, only its rows may have labels."""
        cells = decoded(cells)
        if pa.types.is_nested(cells.type) or self.table.names[self.column] in self.table.extensions:
            raise ValueError(
                f"{self.table.path}, column {self.table.names[self.column]!r}: a label must be one number or name"
            )
        if pa.types.is_binary(cells.type) or is_text(cells.type):
            cells = cells.cast(pa.string())
            if pc.max(pc.binary_length(cells)).as_py():  # Most batches have no label at all.
                cells = pc.utf8_trim_whitespace(cells)
            given = pc.binary_length(cells).cast(pa.bool_()).fill_null(False)
            if not (self.seen or self.markers) and pc.all(given).as_py():  # NumPy writes nan for an empty cell.
                self.markers = ("nan", "NaN", "NAN")
        else:
            given = pc.invert(cells.is_null(nan_is_null=True))
        rows = pc.indices_nonzero(given).to_numpy().astype(np.int64)
        if counted is not None:
            self.dropped = self.dropped + int((~counted[rows]).sum())
            rows = rows[counted[rows]]
        start, cells, self.seen = self.seen, cells.take(rows), self.seen + len(cells)
        if (self.markers or self.sheet) and len(rows):
            distinct = cells.unique()
            marked = distinct.filter([self._is_marker(cell, self.markers) for cell in distinct.to_pylist()])
            if is_text(marked.type):
                named = {marker.strip() for marker in self.markers}
                self.respelt |= {
                    cell
                    for cell in marked.to_pylist()
                    if cell not in named and (cell.lower() != cell.upper() or is_unsure_marker(cell))
                }
            kept = ~pc.is_in(cells, marked).to_numpy(zero_copy_only=False)
            rows = rows[kept]
            cells = cells.filter(kept)
        self._keep(rows + start, undefused(cells) if self.sheet and isinstance(self.table, TextTable) else cells)

    def gathered(self) -> "Marks":
        """Itself, after a pass over its whole column."""
        if self.seen:
            return self
        refusal = [self.table.names.index(self.table.refusal)] if self.table.refusal else []
        for batch in self.table.batches([self.column, *refusal]):
            self.add(batch[0], batch[1].to_numpy() == 0 if refusal else None)
        return self

    def extend(self, other: "Marks") -> None:
        """Take the labels of the rows that follow those seen."""
        start = self.seen
        self.seen = self.seen + other.seen
        self.dropped = self.dropped + other.dropped
        self.respelt = self.respelt | other.respelt
        for rows, cells in zip(other._rows, other._cells, strict=True):
            self._keep(rows + start, cells)

    def _keep(self, rows: Array, cells: pa.Array) -> None:
        if len(rows):
            self._rows.append(rows)
            self._cells.append(cells)
        if sum(map(len, self._rows)) > MAX_LABELS:
            raise ValueError(
                f"{self._name} has more than {MAX_LABELS:,} labels; if a marker stands for none, give --unlabelled"
            )

    @property
    def _name(self) -> str:
        return f"the column {self.table.names[self.column]!r} of {self.table.path}"

    @property
    def rows(self) -> Array:
        return np.concatenate([np.empty(0, np.int64), *self._rows])

    def require_some(self) -> None:
        if not self._rows:
            raise ValueError(f"no labels: every cell in {self._name} is unlabelled")

    @property
    def cells(self) -> pa.Array:
        tables = [pa.table({"cells": cells}) for cells in self._cells]
        return pa.concat_tables(tables, promote_options="permissive")["cells"].combine_chunks()

    def require_some_unlabelled(self) -> None:
        """Refuse a column that is full only because most of it is a marker that the user has not named."""
        if self._rows and len(self.rows) == self.seen and not self.declared:
            counts = self.cells.value_counts()
            top = counts[int(counts.field("counts").to_numpy().argmax())].as_py()
            if 2 * top["counts"] > self.seen > 2 and self._is_marker(top["values"], _USUAL_MARKERS):
                raise ValueError(
                    f"every row in {self._name} is labelled, {top['counts']:,} of them {top['values']!r};"
                    f" if that stands for no label, give --unlabelled {shlex.quote(str(top['values']))}, and otherwise"
                    " --unlabelled ''"
                )


def marks_for(table: Table, column: int, markers: list[str] | None, *, sheet: bool = False) -> Marks:
    """With the format's own markers, unless the user names others."""
    if markers is None and (custom := table.custom_markers(column)):
        console.note(custom.note)
        return Marks(table, column, custom.cells)
    return Marks(table, column, markers or (), sheet)
