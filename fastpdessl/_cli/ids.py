"""The columns that a file of labels shares with the input: which rows they point to, and whether they agree."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import warn
from .._base.types import Array
from .._io.table import Table, decoded, is_number
from .._io.text import TextTable
from .._io.text_output import as_text, undefused
from .sheet import is_sheet

MOST_TRIED = 5
"""At most this many columns are tried as ids, since each takes a pass over the input."""
NEARLY_ALL = 0.8
"""A column that agrees on this fraction of the labels confirms their rows, since people do mend a few cells."""


class Shared(NamedTuple):
    """A column's number in the input, and in the file of labels."""

    theirs: int
    ours: int


def _as_ids(cells: pa.Array, table: Table) -> pa.Array:
    """The cells as text, without the decimals that a spreadsheet adds to a whole number."""
    text = pc.utf8_trim_whitespace(as_text(cells := decoded(cells)))
    if isinstance(table, TextTable) and is_sheet(table):
        text = undefused(text)
    if table.notation.decimal == "," and not is_number(cells.type):
        text = pc.replace_substring_regex(text, r"^(-?\d+),(\d+)$", r"\1.\2")
    if pc.any(pc.match_substring(text, ".0")).as_py():
        text = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")
    return pc.if_else(pc.equal(text, ""), None, text)


class Ids:
    """The cells at some ``lines`` of a file of labels, looked up in one column of the input."""

    def __init__(self, source: Table, labels: Table, lines: Array, column: Shared) -> None:
        self._source, self._labels, self._lines = source, labels, lines
        self.column = column
        self.name = source.names[column.theirs].strip()
        self._ids = _as_ids(labels.take(lines, [column.ours])[0], labels)
        distinct = self._ids.drop_null().unique()
        counts = np.zeros(len(distinct) + 1, int)
        rows = np.full(len(distinct) + 1, -1)
        start = 0
        for batch in source.batches([column.theirs]):
            places = pc.index_in(_as_ids(batch[0], source), distinct).fill_null(-1).to_numpy()
            found = np.flatnonzero(places >= 0)
            counts += np.bincount(places[found], minlength=len(counts))
            rows[places[found]] = start + found
            start += len(batch)
        place = pc.index_in(self._ids, distinct).fill_null(-1).to_numpy()
        self.counts = counts[place]
        self.rows = np.where(self.counts == 1, rows[place], -1)
        """The row that each points to, or -1 if there is not exactly one."""

    @property
    def fit(self) -> bool:
        return bool(self.counts.max() == 1)

    def _example(self, wrong: Array) -> str:
        first = int(wrong.argmax())
        where = self._labels.where(self._lines[first])
        return f"{wrong.sum():,} id(s) of {self._labels.path}, such as {self._ids[first].as_py() or ''!r} ({where}),"

    def checked_rows(self) -> Array:
        there = f"the column {self.name!r} of {self._source.path}"
        if (self.counts > 1).any():
            raise ValueError(f"{self._example(self.counts > 1)} match more than one row in {there}; --id names another")
        if not self.counts.all():
            raise ValueError(
                f"{self._example(self.counts == 0)} match nothing in {there}; mend or remove them, or name another"
                " column with --id"
            )
        earlier = np.ones(len(self.rows), bool)
        earlier[len(earlier) - 1 - np.unique(self.rows[::-1], return_index=True)[1]] = False
        if (earlier := earlier & (self.rows >= 0)).any():
            warn(f"{self._example(earlier)} come twice; the last label of each counts")
        return np.where(earlier, -1, self.rows)


def differences(source: Table, labels: Table, lines: Array, rows: Array, shared: list[Shared]) -> dict[Shared, Array]:
    """For each column, a mask of the ``lines`` whose cell is filled, and is not that of their row. A row may be -1."""
    if not shared:
        return {}
    theirs = source.take(rows.clip(0), [column.theirs for column in shared])
    ours = labels.take(lines, [column.ours for column in shared])
    masks = {}
    for column, in_source, in_labels in zip(shared, theirs.columns, ours.columns, strict=True):
        ids = _as_ids(in_labels, labels)
        equal = pc.equal(_as_ids(in_source, source), ids).fill_null(False)
        same = equal.to_numpy(zero_copy_only=False) & (rows >= 0)
        masks[column] = ids.is_valid().to_numpy(zero_copy_only=False) & ~same
    return masks
