"""The labels in a file: which cells of a column count, and whether they are classes or values."""

import re
import shlex
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._core.conventions import CODES, USUAL_LABELS, plain, refuse_code
from .._core.labels import is_unsure_marker, label_key, marker_among
from .._core.types import Array
from . import console
from .formats.table import Table, decoded, is_number, is_text
from .formats.text import TextTable
from .formats.text_output import as_text, undefused

MAX_LABELS = 10**6
_USUAL_MARKERS = ("-1", "0", "-999", "-9999", "NA", "N/A", "#N/A", "?", "-", "null", "None", "unknown")
_HIGHEST_CLASS = 20
_DECLARE = "give --unlabelled {code} if it stands for no label, or --unlabelled '' if only blanks do"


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


def _numbers(marks: Marks) -> Array:
    """NaN stands for a label that is no number."""
    if is_text((cells := marks.cells).type):
        return marks.table.notation.read_all(cells)
    return (
        marks.table.floats(cells, marks.column, marks.rows, lenient=True)
        if is_number(cells.type)
        else np.full(len(cells), np.nan)
    )


def _has_names(marks: Marks, values: Array) -> bool:
    """Whether some labels are words, or codes such as 007. A few words among many fractions are refused."""
    cells, words = marks.cells, ~np.isfinite(values)
    if not is_text(cells.type):
        return not is_number(cells.type)
    if words.any() and len(np.unique(values[~words & (values != np.round(values))])) > max(
        len(cells.filter(words).unique()), 1
    ):
        first = int(words.argmax())
        advice = "give --unlabelled if it stands for no label, or --task classes"
        problem = f"{cells[first].as_py()!r} is no number, as other labels are; {advice}"
        raise marks.table.fault(marks.rows[first], marks.column, problem)
    return bool(words.any() or pc.any(pc.match_substring_regex(cells, "^0[0-9]")).as_py())


def _are_codes(marks: Marks, *, scan: bool, picks: bool) -> bool:
    usual = plain(marks.table.names[marks.column]) in set(USUAL_LABELS) - {"value"}
    return bool(marks.table.custom_markers(marks.column)) or (scan and (picks or usual))


def _by_rule(files: list[Marks], arguments: Namespace, *, scan: bool) -> tuple[str, str]:
    numbers = list(map(_numbers, files))
    if any(list(map(_has_names, files, numbers))):
        return "classes", "the labels are names"
    values = np.concatenate(numbers)
    measured = values[~np.isin(values, [-1, *CODES])]  # The others may stand for no label, and settle nothing.
    if (measured != np.round(measured)).any():
        return "values", "some labels are fractions"
    if arguments.priors or arguments.write_classification or getattr(arguments, "method", None) == "poisson":
        return "classes", "a flag asks for them"
    if arguments.std:
        return "values", "--std asks for them"
    if (measured < 0).any():
        return "values", "some labels are negative"
    if (measured <= _HIGHEST_CLASS).all():
        return "classes", f"the labels are whole numbers up to {_HIGHEST_CLASS}"
    if any(_are_codes(marks, scan=scan, picks=marks.table.path != arguments.input) for marks in files):
        return "classes", "the labels are codes"
    _refuse_no_data(files)
    raise ValueError(
        f"the labels are whole numbers up to {measured.max():.15g}, which may be classes or values; give --task classes"
        " or --task values"
    )


def _refuse_no_data(files: list[Marks]) -> None:
    if not any(marks.declared for marks in files):
        values = np.concatenate(list(map(_numbers, files)))
        refuse_code(values[np.isfinite(values)], _DECLARE)


def _refuse_doubtful_classes(files: list[Marks]) -> None:
    names = {label_key(name): name for marks in files for name in as_text(marks.cells.unique()).to_pylist()}
    if not any(marks.declared for marks in files) and (marker := marker_among(list(names.values()))):
        raise ValueError(f"{marker!r} would be a class; {_DECLARE.format(code=shlex.quote(marker))}")
    for key, name in names.items():
        if re.search(r"[^\W\d]{2}[.,;:]$", key) and key[:-1] in names:
            raise ValueError(f"the classes {names[key[:-1]]!r} and {name!r} differ only in a last mark; mend one")


def task_of(files: list[Marks], arguments: Namespace, *, scan: bool) -> tuple[str, str | None]:
    """Whether the labels of some files are "classes" or "values", and why, unless --task says so."""
    task, reason = (arguments.task, None) if arguments.task else _by_rule(files, arguments, scan=scan)
    (_refuse_doubtful_classes if task == "classes" else _refuse_no_data)(files)
    return task, reason
