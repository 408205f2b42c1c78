"""The one place that decides how a file of labels is matched to the input's rows. docs/cli.md gives the order."""

from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._core.conventions import USUAL_LABELS, axis_of, is_id, names_rows, plain
from .._core.reporting import warn
from .._core.types import Array
from . import columns, console, formats
from .formats.dialect import TextOptions
from .formats.table import Table, decoded, is_number, listed
from .formats.text import TextTable
from .formats.text_output import as_text, undefused
from .given import Matched
from .job import Job, among
from .marks import Marks, marks_for
from .outputs import is_sheet
from .picks import by_position, guessed_coordinates, named_coordinates, require_one_crs, rows_at
from .reading import TablePass, open_table

MOST_TRIED = 5
"""At most this many columns are tried as ids, since each takes a pass over the input."""
NEARLY_ALL = 0.8
"""A column that agrees on this fraction of the labels confirms their rows, since people do mend a few cells."""
_MOST_COMPARED = 32
_BY_ROW = "the column `row`, counted from 0"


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


class LabelFile:
    def __init__(self, job: Job, path: Path, arguments: Namespace, name: str | None) -> None:
        """``name`` is that of the column of labels."""
        self._job = job
        self._arguments = arguments
        self._is_input = path.exists() and path.samefile(job.table.path)
        self.table = table = (
            job.table if self._is_input else open_table(path, TextOptions(arguments.encoding, None, arguments.decimal))
        )
        self._sheet = not self._is_input and is_sheet(table)
        self.lacks_it = False
        if name is not None and len(arguments.label) > 1:  # Each of several columns takes only its own labels.
            self.lacks_it = not name.isdecimal() and not (table.named and table.lookup(name) is not None)
            name = None if self.lacks_it else name
        elif self._sheet:
            name = "label"
        elif name is not None and not name.isdecimal():
            name = None if not table.named or (len(arguments.labels) > 1 and table.lookup(name) is None) else name
        self._label = None if name is None else table.find(name)
        self._gathered: dict[int, Marks] = {}
        row_names = getattr(getattr(table, "dialect", None), "row_names", False)
        self._row = table.lookup("row") if table.named and not row_names else None

    @property
    def _total(self) -> int:
        return self._job.rows + len(self._job.skipped)

    def _marks_in(self, column: int) -> Marks:
        if column not in self._gathered:
            self._gathered[column] = marks_for(self.table, column, self._arguments.unlabelled, sheet=self._sheet)
        return self._gathered[column].gathered()

    def early_marks(self) -> Marks | None:
        """The labels, if the names show their column before the input is read, and it is another file."""
        if self._is_input or self.lacks_it or (self._label is None and not columns.usual_label_columns(self.table)):
            return None
        if self.table.own_axes and not self._arguments.id:
            require_one_crs(self._job.table, self.table)
        return self._marks(())

    def _marks(self, used: Collection[int]) -> Marks:
        """From the column that was named, or the one with a usual name, or the only one that could hold them."""
        table, source = self.table, self._job.table
        rest = [column for column in range(len(table.names)) if column not in used]
        if not rest:
            raise ValueError(f"{table.path} needs a label on each row, beside {listed(table.names)}")
        if self._label is not None:
            return self._marks_in(self._label)
        if len(rest) > 1:
            theirs = set(map(plain, source.names)) if source.named and not self._is_input else ()
            names = {column: table.names[column] for column in rest}
            free = [c for c, name in names.items() if not names_rows(name) and axis_of(name) is None]
            rest = [column for column in free if plain(names[column]) not in theirs] or free or rest
        return self._marks_in(columns.label_column(table, rest))

    def _blank(self, marks: Marks) -> Array:
        """The lines that a person saw and did not label. A file that lists most of the input shows no such thing."""
        asked = self._arguments.suggest and (self._sheet or 2 * marks.seen < self._total)
        return np.setdiff1d(np.arange(marks.seen if asked else 0), marks.rows)

    def _at(self, marks: Marks, rows: Array, how: str, passed: Array | None = None) -> tuple[Matched, str]:
        found = np.where(rows < 0, -1, self._job.cloud_rows(rows))
        marks.dropped += int(np.count_nonzero((rows >= 0) & (found < 0)))
        return Matched(marks, found, None, None if passed is None else self._job.cloud_rows(passed[passed >= 0])), how

    def _by_position(self, marks: Marks, coords: list[int]) -> tuple[Matched, str]:
        parts = list(TablePass(self.table, coords))
        passed = rows_at(self._job, np.vstack(parts)[blank]) if len(blank := self._blank(marks)) else None
        if not len(marks.rows):
            return Matched(marks, marks.rows, None, passed), "position"
        matched, how = by_position(
            self._job, marks, np.vstack(parts)[marks.rows], getattr(self._arguments, "metric", "auto")
        )
        return matched._replace(passed=passed), how

    def _ids(self, lines: Array, column: Shared) -> Ids:
        return Ids(self._job.table, self.table, lines, column)

    def _by_id(self, marks: Marks, ids: Ids) -> tuple[Matched, str]:
        passed = self._ids(blank, ids.column).rows if len(blank := self._blank(marks)) else None
        return self._at(marks, ids.checked_rows(), f"the id in {ids.name!r}", passed)

    def _numbers(self, lines: Array, *, lenient: bool) -> Array:
        """The column ``row`` at those lines, with -1 for what is no row of the input."""
        assert self._row is not None
        if not len(lines):
            return lines
        rows = self.table.floats(self.table.take(lines, [self._row])[0], self._row, lines, lenient=lenient)
        total = self._total + len(empty := self._job.table.empty_rows)
        valid = (rows == np.round(rows)) & (rows >= 0) & (rows < total) & ~np.isin(rows, empty)
        if not (valid.all() or lenient):
            problem = f"{rows[~valid][0]:.15g} is no filled row of the input, which has {total:,}, counted from 0"
            raise self.table.fault(lines[~valid][0], self._row, problem)
        return self._job.numbered_rows(np.where(valid, rows, -1).astype(np.int64))

    def _by_row(self, marks: Marks) -> tuple[Matched, str]:
        rows, passed = self._numbers(marks.rows, lenient=False), self._numbers(self._blank(marks), lenient=True)
        return self._at(marks, rows, _BY_ROW, passed)

    def _shared(self) -> list[Shared]:
        """The columns that both files have, those named as ids first. Labels and coordinates are not among them."""
        source = self._job.table
        if not (source.named and self.table.named):
            return []
        coords, labels = set(self._job.coords), {*USUAL_LABELS, *map(plain, self._arguments.label or ())}
        theirs = {plain(name): column for column, name in enumerate(source.names) if column not in coords}
        names = {plain(name): ours for ours, name in enumerate(self.table.names) if ours != self._label}
        if self._sheet:  # A sheet's own columns have taken these names from the input's columns.
            names = {name: ours for name, ours in names.items() if name not in ("row", "prediction")}
            names |= {"row": names["row input"]} if "row input" in names else {}
        shared = sorted((name for name in names if name in theirs and name not in labels), key=is_id, reverse=True)
        return [Shared(theirs[name], names[name]) for name in shared[:_MOST_COMPARED]]

    def _first_id(self, candidates: list[Shared]) -> tuple[Marks, Ids | None] | None:
        """The first column whose ids match at most once, or else the first of all. A file with no label has no ids."""
        tried = []
        for column in candidates[:MOST_TRIED]:
            marks = self._marks([column.ours])
            if not len(marks.rows):
                return marks, None
            if marks.column != column.ours:
                tried.append((marks, self._ids(marks.rows, column)))
                if tried[-1][1].fit:
                    return tried[-1]
        return tried[0] if tried else None

    def _disagreement(self, first: str, second: str) -> ValueError:
        return ValueError(
            f"{self.table.path}: {first} and {second} point to different rows of the input; name the column to go by"
            " with --id, which may be row or a coordinate"
        )

    def _require_agreement(self, marks: Marks, ids: Ids | None, shared: list[Shared]) -> None:
        """Refuse unless all that both files have fits the rows of the ``ids``, or without them of the column `row`."""
        lines, first = marks.rows, f"the column {ids.name!r}" if ids else "the column `row`"
        rows = ids.rows if ids else self._numbers(lines, lenient=True)
        found = rows >= 0 if ids else np.ones(len(rows), bool)
        numbered = self._row is not None and (self._sheet or self._job.table.lookup("row") is None)
        if ids and numbered and (self._numbers(lines, lenient=True) != rows)[found].any():
            raise self._disagreement(first, "the column `row`")
        shared = [column for column in shared if column.ours != marks.column and not (ids and column == ids.column)]
        differing = differences(self._job.table, self.table, lines, rows, shared)
        for column in [column for column, mask in differing.items() if mask.any()][:MOST_TRIED]:
            other = self._ids(lines, column)
            # A cell that the input has nowhere may have been edited or reformatted, and is no evidence.
            wrong = differing[column] & (other.counts > 0) & found
            is_key = np.mean(other.counts <= 1) >= NEARLY_ALL
            if wrong.any() and (is_key or (not ids and wrong.mean() > 1 - NEARLY_ALL)):
                raise self._disagreement(first, f"the column {other.name!r}")

    def _lie_at(self, lines: Array, rows: Array, coords: list[int]) -> bool:
        """Whether the coordinates on those lines are those of these rows of the input."""
        places = self._job.cloud_rows(rows)
        if not len(lines) or min(rows.min(), places.min()) < 0:
            return not len(lines)
        given = self.table.points(self.table.take(lines, coords), coords, 0, lenient=True)
        own = self._job.cloud.take(places)[:, : given.shape[1]]
        width = np.ptp(self._job.cloud.take(self._job.cloud.sample_rows(_MOST_COMPARED)), axis=0).max()
        return bool(np.abs(own - given).max() <= 1e-3 * width + 1e-9 * np.abs(own).max())

    def _with_coordinates(self, coords: list[int], shared: list[Shared]) -> tuple[Matched, str]:
        """By position, which a sheet's rows and any id that both files have must confirm."""
        marks = self._marks(coords)
        lines, shared = marks.rows, [column for column in shared if column.ours not in (marks.column, *coords)]
        if self._sheet:
            if not self._lie_at(lines, self._numbers(lines, lenient=True), coords):
                raise self._disagreement("the column `row`", "the coordinates")
            if len(lines):
                self._require_agreement(marks, None, shared)
            return self._by_row(marks)
        for column in [column for column in shared if is_id(self.table.names[column.ours])][
            : MOST_TRIED * bool(len(lines))
        ]:
            ids = self._ids(lines, column)
            found = ids.rows >= 0
            if ids.fit and found.mean() >= NEARLY_ALL and not self._lie_at(lines[found], ids.rows[found], coords):
                raise self._disagreement(f"the column {ids.name!r}", "the coordinates")
        return self._by_position(marks, coords)

    def _by_name(self, name: str) -> tuple[Matched, str]:
        """By the column that --id names. A coordinate stands for the position."""
        if self.table.find(name) in (coords := named_coordinates(self._job, self.table) or []):
            return self._by_position(self._marks(coords), coords)
        if self._row is not None and plain(name) == "row" and (self._sheet or self._job.table.lookup(name) is None):
            return self._by_row(self._marks([self._row]))
        if not (found := self._first_id([Shared(self._job.table.find(name), self.table.find(name))])):
            raise ValueError(f"{self.table.path} needs a column of labels beside {name!r}; name it with --label")
        marks, ids = found
        return self._by_id(marks, ids) if ids else (Matched(marks, marks.rows), "id")

    def _by_order(self, marks: Marks) -> tuple[Matched, str]:
        """Rows of empty cells count in both files if the lengths then agree, and otherwise in neither."""
        rows, gaps = marks.rows, self.table.empty_rows
        if marks.seen + len(gaps) == self._total + len(self._job.table.empty_rows):
            rows = self._job.numbered_rows(among(gaps, rows))
        elif marks.seen != self._total:
            raise ValueError(
                f"{self.table.path} has only labels, so it needs one for each of the input's {self._total:,} rows, and"
                f" it has {marks.seen:,}; blank lines and a header do not count"
            )
        if not len(gaps):
            marks.require_some_unlabelled()
        return self._at(marks, rows, "order, row for row")

    def match(self) -> tuple[Matched, str]:
        """The labels, and by what they were matched."""
        job, table, name = self._job, self.table, self._arguments.id
        if self._is_input or len(table.names) == 1:
            return self._by_order(self._marks(job.coords if self._is_input else ()))
        if name is not None and (len(self._arguments.labels) == 1 or table.lookup(name) is not None):
            return self._by_name(name)
        shared = self._shared()
        if coords := named_coordinates(job, table):
            return self._with_coordinates(coords, shared)
        found = self._first_id([c for c in shared if not self._sheet or is_id(table.names[c.ours])])
        if self._row is not None and not (found and found[1] and found[1].fit):
            found = self._marks([self._row]), None
        if not found:
            coords = guessed_coordinates(job, table, self._label)
            return self._by_position(self._marks(coords), coords)
        marks, ids = found
        if len(marks.rows) and (not ids or ids.fit):
            self._require_agreement(marks, ids, shared)
        if ids:
            return self._by_id(marks, ids)
        return (Matched(marks, marks.rows), "id") if self._row is None else self._by_row(marks)


def with_own_labels(job: Job, arguments: Namespace) -> None:
    """A column of the input that --label names, and that no file but a sheet has, joins the --labels as the first."""
    names = [name for name in arguments.label or () if job.table.named and job.table.lookup(name) is not None]
    if not names or any(path.exists() and path.samefile(job.table.path) for path in arguments.labels):
        return
    tables = [
        formats.open_table(path, TextOptions(arguments.encoding, None, arguments.decimal)) for path in arguments.labels
    ]
    if any(all(is_sheet(table) or table.lookup(name) is None for table in tables) for name in names):
        arguments.labels = [job.table.path, *arguments.labels]


def open_files(job: Job, arguments: Namespace, name: str | None) -> list[LabelFile]:
    files = [LabelFile(job, path, arguments, name) for path in arguments.labels]
    if all(file.lacks_it for file in files):
        raise ValueError(
            f"no file of labels has a column {name!r}; {files[0].table.path} has {listed(files[0].table.names)}"
        )
    for file in files:
        if file.lacks_it:
            console.note(f"{file.table.path} has no column {name!r}, so it gives that no labels")
    return files


def match_files(files: list[LabelFile], arguments: Namespace, name: str | None) -> list[Matched]:
    found = [file.match() for file in files if not file.lacks_it]
    if not (arguments.suggest or any(len(matched.rows) for matched, _ in found)):
        found[0][0].marks.require_some()
    for matched, how in found:
        table, marks = matched.marks.table, matched.marks
        console.say(f"{table.path}: {len(matched.rows):,} label(s), matched by {how}")
        if name and table.named and not (marks.sheet or name.isdecimal()) and table.lookup(name) is None:
            console.note(
                f"{table.path} has no column {name!r}, so its labels are those in {table.names[marks.column]!r}"
            )
    return [matched for matched, _ in found]
