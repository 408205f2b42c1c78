"""Read delimited text. Every cell stays the text that it was."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .._base.errors import warn
from .._base.once import cached_property
from .._base.types import Array
from . import encoding
from .delimiter import blank, records
from .dialect import TextOptions, sniff
from .encoding import MAX_LINE
from .limits import check_columns
from .numbers import REAL, TEXT, Notation
from .table import Table, positional_names
from .text_lines import Lines, NotPlain

_SNIFFED_LINES = 400
_CHUNK = 2**22
_MOST_CODES = 10_000  # A column with more distinct numerals holds measurements.


class TextTable(Table):
    has_mark = False
    """Whether it starts with a byte-order mark."""
    lines: Lines | None = None
    """Set once a whole pass has found each line to be one plain row."""

    def __init__(self, path: Path, options: TextOptions) -> None:
        csv.field_size_limit(MAX_LINE)
        self.path = path
        self.encoding = options.encoding or "utf-8"
        self._skip_invalid = options.skip_invalid
        with encoding.open_text(path, self.encoding) as stream:
            lines: list[str] = []
            size = 0
            for line in islice(self._lines(stream, 0), _SNIFFED_LINES):
                if not lines:
                    encoding.check_start(path, self.encoding, line)
                    self.has_mark = line.startswith("\N{BOM}")
                lines.append(line if lines else line.lstrip("\N{BOM}"))
                check_columns(path, max(map(line.count, ",;\t|")) * ('"' not in line and "[" not in line))
                if (size := size + len(line)) > _CHUNK and len(lines) > 4:
                    break
            dialect = sniff(lines, options, complete=not self._read(stream, 1))
        if dialect is None:
            raise ValueError(f"{path} is empty")
        if dialect.rival:
            raise ValueError(
                f"{path} can be split at {dialect.delimiter!r} or at {dialect.rival!r}; say which with --delimiter"
            )
        check_columns(path, dialect.width)
        self.dialect = dialect
        self.notation = dialect.notation
        self.named = dialect.header is not None
        self.names = dialect.header or positional_names(dialect.width)
        self.unnamed_axes = 3 if {".xyz", ".pts"} & {suffix.lower() for suffix in path.suffixes} else None
        if not self.named and path.name.lower().endswith((".pts", ".pts.gz")) and dialect.width >= 3:
            self.scan_columns = range(3, dialect.width)
        self._numeric: set[int] = set()
        """The columns that have been read as coordinates or attributes, and so are no codes."""
        self.line_end = "\r\n" if lines[0].endswith("\r\n") else "\n"
        notes = {
            f"skipped {dialect.skipped} line(s) above the table": dialect.skipped,
            f"skipped a line of units or a count under the header: {dialect.aside}": dialect.aside,
            "the header has no name for the first column, so that holds row names, as from R": dialect.row_names,
            "no header, so the columns go by their numbers from 1": not self.named,
            "read with decimal commas": self.notation.decimal == "," and not self.notation.stated,
        }
        self.notes = [note for note, holds in notes.items() if holds]

    def _read(self, stream: IO[str], size: int, *, line: bool = False) -> str:
        try:
            return stream.readline(size) if line else stream.read(size)
        except UnicodeError:
            raise encoding.undecodable(self.path, self.encoding) from None

    def _lines(self, stream: IO[str], above: int) -> Iterator[str]:
        while line := self._read(stream, MAX_LINE + 1, line=True):
            above += 1
            if len(line) > MAX_LINE:
                raise encoding.too_long(self.path, above)
            yield line

    def _regular(self, chunk: str, lines: int) -> pa.RecordBatch | None:
        """Arrow's reading of the chunk, if each line is one full row."""
        delimiter = self.dialect.delimiter
        names = positional_names(self.dialect.width)
        if delimiter == " ":
            if any(gap in chunk for gap in ("  ", "\t", "\n ", " \n", " \r", "\r ")) or " " in (chunk[0], chunk[-1]):
                return None
        elif self.dialect.padded:
            return None
        body = chunk.rstrip("\r\n")
        if body.count('"') % 2 or body[max(body.rfind("\n"), body.rfind("\r")) + 1 :].count('"') % 2:
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(chunk.encode()),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in chunk),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return table.combine_chunks().to_batches()[0] if len(table) == lines else None

    def _irregular(self, lines: Iterator[str], count: int, above: int) -> tuple[pa.RecordBatch, Array, int]:
        """The records that start in the next ``count`` lines, their line numbers, and how many lines they took."""
        width = self.dialect.width
        rows = []
        places = []
        stop = 0
        try:
            for start, stop, cells in records(lines, self.dialect.delimiter, self.dialect.padded, strict=True):
                comment = len(cells) != width and cells and cells[0].lstrip().startswith("#")
                is_empty_line = blank(cells) and (len(cells) < 2 if width > 1 else cells != [""])
                if not (comment or is_empty_line):
                    if not blank(cells[width:]):
                        raise ValueError(
                            f"{self.path}, line {above + start + 1}: {len(cells)} cells in a table of {width} columns;"
                            f" a cell that holds {self.dialect.delimiter!r} needs quotes"
                        )
                    rows.append(cells[:width] + [""] * (width - len(cells)))
                    places.append(above + start + 1)
                if stop >= count:
                    break
        except csv.Error as error:
            raise ValueError(
                f"{self.path}, line {above + stop + 1}: a quote is left open or misplaced ({error})"
            ) from None
        columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(width)]
        return pa.record_batch(columns, positional_names(width)), np.array(places, int), stop

    def _chunks(self) -> Iterator[tuple[pa.RecordBatch, Array]]:
        """Batches of all the columns, and the line of each row."""
        with encoding.open_text(self.path, self.encoding) as stream:
            above = sum(1 for _ in islice(self._lines(stream, 0), self.dialect.first_line))
            rows, empty_rows = 0, [np.empty(0, np.int64)]
            while chunk := self._read(stream, _CHUNK):
                chunk += next(self._lines(stream, above + chunk.count("\n")), "")
                chunk = chunk if above else chunk.lstrip("\N{BOM}")
                count = chunk.count("\n") + (chunk[-1] not in "\r\n")
                count += chunk.count("\r") - chunk.count("\r\n") if "\r" in chunk else 0
                if (batch := self._regular(chunk, count)) is None:
                    lines = chain(io.StringIO(chunk, newline=""), self._lines(stream, above + count))
                    batch, places, count = self._irregular(lines, count, above)
                else:
                    places = above + 1 + np.arange(count)
                above += count
                rows += len(batch)
                if not self._skip_invalid and (empty := _empty_rows(batch)).any():
                    empty_rows.append(rows - len(batch) + np.flatnonzero(empty))
                    batch, places = batch.filter(~empty), places[~empty]
                if len(batch):
                    yield batch, places
            self.empty_rows = np.concatenate(empty_rows)

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        for batch, _ in self._chunks():
            yield batch.select(columns).rename_columns([self.names[column] for column in columns])

    def _plain_lines(self) -> Lines | None:
        dialect = self.dialect
        if (
            self.encoding not in ("utf-8", "utf-8-sig")
            or dialect.padded
            or not dialect.delimiter.isascii()
            or self.notation != Notation()
            or encoding.is_zipped(self.path)
        ):
            return None
        with encoding.open_text(self.path, "utf-8") as stream:
            start = sum(len(line.encode()) for line in islice(self._lines(stream, 0), dialect.first_line))
        return Lines(self.path, start, dialect.delimiter, dialect.width)

    def numeric_batches(self, numeric: Sequence[int], others: Sequence[int]) -> Iterator[pa.RecordBatch]:
        done = 0
        self._numeric.update(numeric)
        if (lines := self._plain_lines()) and (lines.start or not (self.has_mark or self.encoding == "utf-8-sig")):
            with suppress(NotPlain):
                for batch in lines.parsed(numeric, others, gaps=self._skip_invalid):
                    yield batch
                    done += len(batch)
                self.lines = lines
                return
        for batch in super().numeric_batches(numeric, others):
            if done < len(batch):
                yield batch.slice(done)
            done = max(done - len(batch), 0)

    @cached_property
    def _kinds(self) -> tuple[list[int], dict[int, tuple[str, str]]]:
        """A pass of its own finds which columns hold numbers, and which of those are codes that numbers would merge."""
        kinds = [0] * len(self.names)
        few = {column: pa.array([], pa.string()) for column in range(len(kinds)) if column not in self._numeric}
        for batch in super().typed_batches():
            kinds = [kind | self.notation.kind(cells) for kind, cells in zip(kinds, batch.columns, strict=True)]
            few = {c: pa.concat_arrays([seen, batch[c]]).unique() for c, seen in few.items() if kinds[c] != TEXT}
            few = {column: seen for column, seen in few.items() if len(seen) <= _MOST_CODES}
        return kinds, {c: pair for c, seen in few.items() if kinds[c] == REAL and (pair := self.notation.merges(seen))}

    def typed_batches(self, *, codes: bool = True) -> Iterator[pa.RecordBatch]:
        kinds, merged = self._kinds
        for column, (first, second) in merged.items():
            found = f"the column {self.names[column]!r} has both {first} and {second}"
            if not codes:
                raise ValueError(f"{found}, which are one as numbers; write CSV or Parquet, or spell them alike")
            warn(f"{found}, and is kept as text")
        kinds = [TEXT if codes and column in merged else kind for column, kind in enumerate(kinds)]
        for batch in super().typed_batches():
            yield pa.record_batch(list(map(self.notation.typed, batch.columns, kinds)), self.names)

    def typed_classes(self, classes: pa.Array) -> pa.Array:
        return self.notation.typed_distinct(classes)

    def last_line(self) -> str:
        if encoding.is_zipped(self.path):
            return ""
        with self.path.open("rb") as file:
            file.seek(max(self.path.stat().st_size - 4096, 0))
            return file.read().replace(b"\0", b"").rstrip().splitlines()[-1].decode(errors="replace")

    def where(self, row: int) -> str:
        rest = row
        for _, places in self._chunks():
            if rest < len(places):
                return f"line {places[rest]} (row {row + 1})"
            rest -= len(places)
        return super().where(row)


def _empty_rows(batch: pa.RecordBatch) -> Array:
    empty = np.ones(len(batch), bool)
    for cells in batch.columns:
        empty &= pc.equal(pc.ascii_trim(cells, " \t\x1a"), "").to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty
