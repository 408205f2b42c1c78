"""The one place that decides how a file of labels is matched to the input's rows. docs/cli.md gives the order."""

import re
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import warn
from .._base.types import Array
from .._io.dialect import TextOptions
from .._io.table import decoded, listed, plain
from .._io.text_output import as_text
from . import columns, console
from .given import Matched
from .job import Job
from .marks import Marks, marks_for
from .picks import by_position, guessed_coordinates, named_coordinates
from .reading import TablePass, open_table
from .sheet import is_sheet

_ID = re.compile(r"(.* )?(id|uuid|guid|key)")
_OTHER_LABELS = ("code", "category", "type", "description", "name")
_MOST_TRIED = 5  # Columns, as ids. Each takes a pass over the input.


def _as_ids(cells: pa.Array) -> pa.Array:
    """As text, without what a spreadsheet adds to a whole number."""
    cells = pc.utf8_trim_whitespace(as_text(decoded(cells)))
    cells = (
        pc.replace_substring_regex(cells, r"^(-?\d+)\.0+$", r"\1")
        if pc.any(pc.match_substring(cells, ".0")).as_py()
        else cells
    )
    return pc.if_else(pc.equal(cells, ""), None, cells)


class _Ids:
    """The labels' ids, looked up in one column of the input."""

    def __init__(self, job: Job, theirs: int, marks: Marks, ours: int) -> None:
        self._marks = marks
        self._input = job.table.path
        self.name = job.table.names[theirs].strip()
        self._ids = _as_ids(marks.table.take(marks.rows, [ours])[0])
        distinct = self._ids.drop_null().unique()
        counts = np.zeros(len(distinct) + 1, int)
        rows = np.full(len(distinct) + 1, -1)
        start = 0
        for batch in job.table.batches([theirs]):
            places = pc.index_in(_as_ids(batch[0]), distinct).fill_null(-1).to_numpy()
            found = np.flatnonzero(places >= 0)
            counts += np.bincount(places[found], minlength=len(counts))
            rows[places[found]] = start + found
            start += len(batch)
        place = pc.index_in(self._ids, distinct).fill_null(-1).to_numpy()
        self._counts = counts[place]
        self._rows = rows[place]

    @property
    def fit(self) -> bool:
        return bool(self._counts.max() == 1)

    def _example(self, wrong: Array) -> str:
        label = int(wrong.argmax())
        where = self._marks.table.where(self._marks.rows[label])
        return (
            f"{wrong.sum():,} id(s) of {self._marks.table.path}, such as {self._ids[label].as_py() or ''!r} ({where}),"
        )

    def rows(self) -> Array:
        there = f"the column {self.name!r} of {self._input}"
        if (self._counts > 1).any():
            raise ValueError(
                f"{self._example(self._counts > 1)} match more than one row in {there}; --id names another"
            )
        if not self._counts.all():
            if not self._counts.any():
                raise ValueError(f"no labels: all {self._example(self._counts == 0)} match nothing in {there}")
            warn(f"{self._example(self._counts == 0)} match nothing in {there}, and are left out")
        earlier = np.ones(len(self._rows), bool)
        earlier[len(earlier) - 1 - np.unique(self._rows[::-1], return_index=True)[1]] = False
        if (earlier := earlier & (self._rows >= 0)).any():
            warn(f"{self._example(earlier)} come twice; the last label of each counts")
        return np.where(earlier, -1, self._rows)


class _LabelFile:
    def __init__(self, job: Job, path: Path, arguments: Namespace, name: str | None) -> None:
        """``name`` is that of the column of labels."""
        self._job = job
        self._arguments = arguments
        self._is_input = path.exists() and path.samefile(job.table.path)
        self.table = table = (
            job.table if self._is_input else open_table(path, TextOptions(arguments.encoding, None, arguments.decimal))
        )
        self._sheet = not self._is_input and is_sheet(table)
        name = "label" if self._sheet else name
        if name is not None and not name.isdecimal():
            name = None if not table.named or (len(arguments.labels) > 1 and table.lookup(name) is None) else name
        self._label = None if name is None else table.find(name)

    def _marks(self, used: Collection[int]) -> Marks:
        """From the column that was named, or the only one that is not ``used``, or one with a usual name."""
        rest = [column for column in range(len(self.table.names)) if column not in used]
        if not rest:
            raise ValueError(f"{self.table.path} needs a label on each row, beside {listed(self.table.names)}")
        column = (
            self._label
            if self._label is not None
            else rest[0]
            if len(rest) == 1
            else columns.usual_labels(self.table, _OTHER_LABELS)
        )
        return marks_for(self.table, column, self._arguments.unlabelled)

    def _gathered(self, used: Collection[int]) -> Marks:
        return self._marks(used).gathered()

    def _at(self, marks: Marks, rows: Array, how: str) -> tuple[Matched, str]:
        found = np.where(rows < 0, -1, self._job.cloud_rows(rows))
        marks.dropped += int(np.count_nonzero((rows >= 0) & (found < 0)))
        return Matched(marks, found), how

    def _by_position(self, coords: list[int]) -> tuple[Matched, str]:
        marks = self._marks(coords)
        parts = list(TablePass(self.table, coords, marks))
        if not len(marks.rows):
            return Matched(marks, marks.rows), "position"
        flat = getattr(self._arguments, "metric", None) not in ("cosine", "lonlat")
        return by_position(self._job, marks, np.vstack(parts)[marks.rows], flat=flat)

    def _by_id(self, pairs: list[tuple[int, int]], *, required: bool) -> tuple[Matched, str] | None:
        """``pairs`` are columns of the input and of this file. The first whose ids match at most once is used."""
        tried = []
        for theirs, ours in pairs[:_MOST_TRIED]:
            marks = self._gathered([ours])
            if not len(marks.rows):
                return Matched(marks, marks.rows), "id"
            if marks.column != ours:
                tried.append((marks, _Ids(self._job, theirs, marks, ours)))
                if tried[-1][1].fit:
                    break
        if not tried or not (required or tried[-1][1].fit):
            return None
        marks, ids = tried[-1 if tried[-1][1].fit else 0]
        return self._at(marks, ids.rows(), f"the id in {ids.name!r}")

    def _shared(self) -> list[tuple[int, int]]:
        """The columns that both files have, those named as ids first."""
        source = self._job.table
        theirs = {plain(name): column for column, name in enumerate(source.names) if column not in self._job.coords}
        labels = {*columns.USUAL_LABELS, *map(plain, self._arguments.label or ())}
        names = [(plain(name), ours) for ours, name in enumerate(self.table.names) if ours != self._label]
        names = [(name, ours) for name, ours in names if name in theirs and name not in labels]
        names = [
            (name, ours)
            for name, ours in names
            if source.named and self.table.named and (_ID.fullmatch(name) or not self._sheet)
        ]
        return [(theirs[name], ours) for name, ours in sorted(names, key=lambda pair: not _ID.fullmatch(pair[0]))]

    def _row_numbers(self, column: int) -> tuple[Marks, Array]:
        marks = self._gathered([column])
        if not len(marks.rows):
            return marks, marks.rows
        return marks, self.table.floats(self.table.take(marks.rows, [column])[0], column, marks.rows)

    def _by_row(self, column: int) -> tuple[Matched, str]:
        marks, rows = self._row_numbers(column)
        total = self._job.rows + len(self._job.skipped)
        if (wrong := (rows != np.round(rows)) | (rows < 0) | (rows >= total)).any():
            problem = f"{rows[wrong][0]:.15g} is no row of the input, which has {total:,}, counted from 0"
            raise self.table.fault(marks.rows[wrong][0], column, problem)
        return self._at(marks, rows.astype(np.int64), "the column `row`, counted from 0")

    def _rows_have(self, column: int, coords: list[int]) -> bool:
        """Whether a sheet's coordinates are those of its rows, as they are not if it was made for another file."""
        batch = next(self.table.batches([column, *coords]), None)
        if batch is None:
            return True
        numbers = self.table.points(batch, [column, *coords], 0)
        rows = self._job.cloud_rows(numbers[:, 0].astype(np.int64))
        if not 0 <= rows.min() <= rows.max() < self._job.rows:
            return False
        own = self._job.cloud.take(rows)[:, : numbers.shape[1] - 1]
        return bool(np.abs(own - numbers[:, 1:]).max() <= 1e-3 * np.ptp(own, axis=0).max() + 1e-9 * np.abs(own).max())

    def match(self) -> tuple[Matched, str]:
        """The labels, and by what they were matched."""
        job = self._job
        table = self.table
        name = self._arguments.id
        total = job.rows + len(job.skipped)
        if self._is_input or len(table.names) == 1:
            marks = self._gathered(job.coords if self._is_input else ())
            if marks.seen != total:
                raise ValueError(
                    f"{table.path} has only labels, so it needs one for each of the input's {total:,} rows, and it has"
                    f" {marks.seen:,}; blank lines and a header do not count"
                )
            marks.require_some_unlabelled()
            return self._at(marks, marks.rows, "order, row for row")
        if name is not None and (len(self._arguments.labels) == 1 or table.lookup(name) is not None):
            if found := self._by_id([(job.table.find(name), table.find(name))], required=True):
                return found
            raise ValueError(f"{table.path} needs a column of labels beside {name!r}; name it with --label")
        row = (
            table.lookup("row")
            if table.named and not getattr(getattr(table, "dialect", None), "row_names", False)
            else None
        )
        coords = named_coordinates(job, table)
        if coords and not (self._sheet and self._rows_have(0, coords)):
            return self._by_position(coords)
        if found := self._by_id(self._shared(), required=row is None):
            return found
        return self._by_position(guessed_coordinates(job, table, self._label)) if row is None else self._by_row(row)


def match_files(job: Job, arguments: Namespace, name: str | None) -> list[Matched]:
    """The --labels files that hold any label."""
    found = [_LabelFile(job, path, arguments, name).match() for path in arguments.labels]
    if not any(len(matched.rows) for matched, _ in found):
        found[0][0].marks.require_some()
    for matched, how in found:
        console.say(f"{matched.marks.table.path}: {len(matched.rows):,} label(s), matched by {how}")
    return [matched for matched, _ in found if len(matched.rows)]
