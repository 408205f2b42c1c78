"""The one place that decides how a file of labels is matched to the input's rows. docs/cli.md gives the order."""

from argparse import Namespace
from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np

from .._base.errors import warn
from .._base.types import Array
from .._io.dialect import TextOptions
from .._io.table import listed, plain
from . import columns, console
from .given import Matched
from .ids import MOST_TRIED, NEARLY_ALL, Ids, Shared, differences
from .job import Job
from .marks import Marks, marks_for
from .picks import by_position, guessed_coordinates, named_coordinates, rows_at
from .reading import TablePass, open_table
from .sheet import is_sheet

_OTHER_LABELS = ("code", "category", "type", "description", "name")
_MOST_COMPARED = 32
_BY_ROW = "the column `row`, counted from 0"


class _LabelFile:
    def __init__(self, job: Job, path: Path, arguments: Namespace, name: str | None) -> None:
        """``name`` is that of the column of labels."""
        self._job = job
        self._arguments = arguments
        self._total = job.rows + len(job.skipped)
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
        row_names = getattr(getattr(table, "dialect", None), "row_names", False)
        self._row = table.lookup("row") if table.named and not row_names else None

    def _marks(self, used: Collection[int]) -> Marks:
        """From the column that was named, or the only one that is not ``used``, or one with a usual name."""
        rest = [column for column in range(len(self.table.names)) if column not in used]
        if not rest:
            raise ValueError(f"{self.table.path} needs a label on each row, beside {listed(self.table.names)}")
        column = self._label
        if column is None:
            column = rest[0] if len(rest) == 1 else columns.usual_labels(self.table, _OTHER_LABELS)
        return marks_for(self.table, column, self._arguments.unlabelled, sheet=self._sheet)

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
        flat = getattr(self._arguments, "metric", None) not in ("cosine", "lonlat")
        matched, how = by_position(self._job, marks, np.vstack(parts)[marks.rows], flat=flat)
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
        if not (valid := (rows == np.round(rows)) & (rows >= 0) & (rows < self._total)).all() and not lenient:
            problem = f"{rows[~valid][0]:.15g} is no row of the input, which has {self._total:,}, counted from 0"
            raise self.table.fault(lines[~valid][0], self._row, problem)
        return np.where(valid, rows, -1).astype(np.int64)

    def _by_row(self, marks: Marks) -> tuple[Matched, str]:
        rows, passed = self._numbers(marks.rows, lenient=False), self._numbers(self._blank(marks), lenient=True)
        return self._at(marks, rows, _BY_ROW, passed)

    def _shared(self) -> list[Shared]:
        """The columns that both files have, those named as ids first. Labels and coordinates are not among them."""
        source = self._job.table
        if not (source.named and self.table.named):
            return []
        coords, labels = set(self._job.coords), {*columns.USUAL_LABELS, *map(plain, self._arguments.label or ())}
        theirs = {plain(name): column for column, name in enumerate(source.names) if column not in coords}
        names = {plain(name): ours for ours, name in enumerate(self.table.names) if ours != self._label}
        if self._sheet:  # A sheet's own columns have taken these names from the input's columns.
            names = {name: ours for name, ours in names.items() if name not in ("row", "prediction")}
            names |= {"row": names["row input"]} if "row input" in names else {}
        shared = sorted((name for name in names if name in theirs and name not in labels), key=_is_no_id)
        return [Shared(theirs[name], names[name]) for name in shared[:_MOST_COMPARED]]

    def _first_id(self, candidates: list[Shared]) -> tuple[Marks, Ids | None] | None:
        """The first column whose ids match at most once, or else the first of all. A file with no label has no ids."""
        tried = []
        for column in candidates[:MOST_TRIED]:
            marks = self._marks([column.ours]).gathered()
            if not len(marks.rows):
                return marks, None
            if marks.column != column.ours:
                tried.append((marks, self._ids(marks.rows, column)))
                if tried[-1][1].fit:
                    return tried[-1]
        return tried[0] if tried else None

    def _confirmed(self, marks: Marks, ids: Ids | None, shared: list[Shared]) -> Ids | None:
        """The column to go by, after comparing all that both files have. None stands for the column ``row``."""
        lines, path = marks.rows, self.table.path
        shared = [column for column in shared if column.ours != marks.column]
        compare = partial(differences, self._job.table, self.table, lines, shared=shared)
        rows = ids.rows if ids else self._numbers(lines, lenient=True)
        differing = compare(rows)
        suspects = [column for column, mask in differing.items() if mask.any() and not (ids and column == ids.column)]
        others = [self._ids(lines, column) for column in suspects[:MOST_TRIED]]
        # A cell that the input has nowhere may have been edited or reformatted, and is no evidence.
        wrong = {other: differing[other.column] & (other.counts > 0) & ((rows >= 0) | (not ids)) for other in others}
        first = f"the id in {ids.name!r}" if ids else "the column `row`"
        if rivals := [other for other in others if wrong[other].any() and np.mean(other.counts <= 1) >= NEARLY_ALL]:
            support = {rival: _agreeing(compare(rival.rows)) for rival in rivals}
            best = max(rivals, key=support.__getitem__)
            # A sheet's columns were copied from the input, so they win a tie with its row numbers. Any other column
            # agrees with itself, and needs a second one to confirm it.
            lead = support[best] - _agreeing(differing)
            if not ids:
                lead += 1 if self._sheet else -1
            disagreement = f"{path}: {first} and the column {best.name!r} point to different rows of the input"
            if lead == 0:
                raise ValueError(f"{disagreement}; name the one to go by with --id")
            chosen = best if lead > 0 else ids
            warn(f"{disagreement}; the labels go by {repr(best.name) if chosen is best else first}, and --id overrides")
            return chosen
        for other in others:
            if (share := wrong[other].mean()) > 1 - NEARLY_ALL and self._sheet and not ids:
                raise ValueError(
                    f"{path}: its column {other.name!r} differs from the input's at its rows; was the input sorted or"
                    " cut? Name the column to go by with --id, which may be row"
                )
            if share:
                warn(
                    f"{path}: the labels go by {first}, and"
                    f" its column {other.name!r} differs from the input's at {share:.0%} of them"
                )
        return ids

    def _lie_at(self, lines: Array, rows: Array, coords: list[int]) -> bool:
        """Whether the coordinates on those lines are those of these rows of the input."""
        places = self._job.cloud_rows(rows)
        if not len(lines) or min(rows.min(), places.min()) < 0:
            return not len(lines)
        given = self.table.points(self.table.take(lines, coords), coords, 0, lenient=True)
        own = self._job.cloud.take(places)[:, : given.shape[1]]
        return bool(np.abs(own - given).max() <= 1e-3 * np.ptp(own, axis=0).max() + 1e-9 * np.abs(own).max())

    def _with_coordinates(self, coords: list[int], shared: list[Shared]) -> tuple[Matched, str]:
        """Positions hold, unless names show that the points have moved, as in a new projection."""
        marks = self._marks(coords).gathered()
        lines, shared = marks.rows, [column for column in shared if column.ours not in (marks.column, *coords)]
        if self._sheet and self._lie_at(lines, self._numbers(lines, lenient=True), coords):
            ids = self._confirmed(marks, None, shared) if len(lines) else None
            return self._by_id(marks, ids) if ids else self._by_row(marks)
        named = [column for column in shared if self._sheet or not _is_no_id(self.table.names[column.ours])]
        found = (self._ids(lines, column) for column in named[: MOST_TRIED * bool(len(lines))])
        if ids := next((ids for ids in found if ids.fit and ids.counts.mean() >= NEARLY_ALL), None):
            agree = self._lie_at(lines[ids.rows >= 0], ids.rows[ids.rows >= 0], coords)
            by_id = ids.are_names if not agree else self._sheet
            if not agree:
                how = "that id" if by_id else "position, and --id overrides"
                warn(f"{self.table.path}: its coordinates are not those of the rows in {ids.name!r}; it goes by {how}")
            if by_id:
                return self._by_id(marks, ids)
        return self._by_position(marks, coords)

    def _by_name(self, name: str) -> tuple[Matched, str]:
        """By the column that --id names."""
        if self._row is not None and plain(name) == "row" and (self._sheet or self._job.table.lookup(name) is None):
            return self._by_row(self._marks([self._row]).gathered())
        if not (found := self._first_id([Shared(self._job.table.find(name), self.table.find(name))])):
            raise ValueError(f"{self.table.path} needs a column of labels beside {name!r}; name it with --label")
        marks, ids = found
        return self._by_id(marks, ids) if ids else (Matched(marks, marks.rows), "id")

    def match(self) -> tuple[Matched, str]:
        """The labels, and by what they were matched."""
        job, table, name = self._job, self.table, self._arguments.id
        if self._is_input or len(table.names) == 1:
            marks = self._marks(job.coords if self._is_input else ()).gathered()
            if marks.seen != self._total:
                raise ValueError(
                    f"{table.path} has only labels, so it needs one for each of the input's {self._total:,} rows, and"
                    f" it has {marks.seen:,}; blank lines and a header do not count"
                )
            marks.require_some_unlabelled()
            return self._at(marks, marks.rows, "order, row for row")
        if name is not None and (len(self._arguments.labels) == 1 or table.lookup(name) is not None):
            return self._by_name(name)
        shared = self._shared()
        if coords := named_coordinates(job, table):
            return self._with_coordinates(coords, shared)
        found = self._first_id([c for c in shared if not (self._sheet and _is_no_id(table.names[c.ours]))])
        if self._row is not None and not (found and found[1] and found[1].fit):
            found = self._marks([self._row]).gathered(), None
        if not found:
            coords = guessed_coordinates(job, table, self._label)
            return self._by_position(self._marks(coords).gathered(), coords)
        marks, ids = found
        if len(marks.rows) and (not ids or ids.fit):
            ids = self._confirmed(marks, ids, shared)
        if ids:
            return self._by_id(marks, ids)
        return (Matched(marks, marks.rows), "id") if self._row is None else self._by_row(marks)


def _is_no_id(name: str) -> bool:
    return not columns.is_id(name)


def _agreeing(differing: dict[Shared, Array]) -> int:
    return sum(mask.mean() <= 1 - NEARLY_ALL for mask in differing.values())


def match_files(job: Job, arguments: Namespace, name: str | None) -> list[Matched]:
    files = [_LabelFile(job, path, arguments, name) for path in arguments.labels]
    if all(file.lacks_it for file in files):
        raise ValueError(
            f"no file of labels has a column {name!r}; {files[0].table.path} has {listed(files[0].table.names)}"
        )
    for file in files:
        if file.lacks_it:
            console.note(f"{file.table.path} has no column {name!r}, so it gives that no labels")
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
