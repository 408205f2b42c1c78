"""Read delimited text with Arrow. Every cell stays the text that it was, unless it is wanted only as a number.

Arrow drops or refuses a row of another width, and splits a quoted cell that follows a space. So the ``csv`` module,
which finds the header, also reads a chunk that has a short row, a comment or such spaces.
"""

import codecs
import csv
import gzip
import io
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._core.once import cached_property
from ..._core.reporting import warn
from ..._core.threads import overlapped
from ..._core.types import Array
from .dialect import TextOptions, blank, records, sniff
from .numbers import REAL, TEXT, Notation
from .table import Table, check_columns, positional_names

MAX_LINE = 2**24
Rows = tuple[pa.RecordBatch, Array]
"""A batch, and the line of each row."""

_SNIFFED_LINES = 400
_CHUNK = 2**22
_MOST_CODES = 10_000  # A column with more distinct numerals holds measurements.


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _undecodable(path: Path, encoding: str) -> ValueError:
    return ValueError(
        f"{path} is not {encoding} text; name its encoding with --encoding, such as cp1252, cp1250, utf-16 or gbk"
    )


@contextmanager
def decoding(path: Path, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise _undecodable(path, encoding) from None


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    with (
        decoding(path, encoding),
        io.TextIOWrapper(gzip.open(path) if is_zipped(path) else path.open("rb"), encoding, newline="") as stream,
    ):
        yield stream


def too_long(path: Path, encoding: str) -> ValueError:
    """The error for the first line that is past the limit."""
    with open_text(path, encoding) as stream:
        lines = iter(partial(stream.readline, MAX_LINE + 1), "")
        line = next((number for number, line in enumerate(lines, 1) if len(line.encode()) > MAX_LINE), "?")
    return ValueError(f"{path}, line {line}: the line is longer than the limit of {MAX_LINE:,} characters")


def check_start(path: Path, encoding: str, text: str) -> None:
    """Refuse what decodes without an error and is still misread: binary data, UTF-16, or a file marked as UTF-8."""
    if "\0" in text:
        raise _undecodable(path, encoding)
    if not encoding.startswith("utf-8") and text.startswith(codecs.BOM_UTF8.decode(encoding, "replace")):
        raise ValueError(f"{path} is marked as UTF-8, and --encoding holds for every text file; save them all alike")


class TextTable(Table):
    has_mark = False
    """Whether it starts with a byte-order mark."""
    _row_a_line = False
    """Set once a whole pass has found each line to be one full row."""

    def __init__(self, path: Path, options: TextOptions) -> None:
        csv.field_size_limit(MAX_LINE)
        self.path = path
        self.encoding = options.encoding or "utf-8"
        self._skip_invalid = options.skip_invalid
        with open_text(path, self.encoding) as stream:
            lines, complete = self._first_lines(stream)
        self.has_mark = bool(lines) and lines[0].startswith("\N{BOM}")
        unmarked = [line.lstrip("\N{BOM}") for line in lines[:1]] + lines[1:]
        dialect = sniff(unmarked, options, complete=complete)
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
        self._above = "".join(lines[: dialect.first_line]) or lines[0].removesuffix(unmarked[0])
        """The text before the first row."""
        self._as_bytes = self.encoding == "utf-8" and not lines[0].endswith("\r")
        notes = {
            f"skipped {dialect.skipped} line(s) above the table": dialect.skipped,
            f"skipped a line of units or a count under the header: {dialect.aside}": dialect.aside,
            "the header has no name for the first column, so that holds row names, as from R": dialect.row_names,
            "no header, so the columns go by their numbers from 1": not self.named,
            "read with decimal commas": self.notation.decimal == "," and not self.notation.stated,
        }
        self.notes = [note for note, holds in notes.items() if holds]

    def _first_lines(self, stream: IO[str]) -> tuple[list[str], bool]:
        """The lines that show the dialect, and whether the file has no more."""
        lines: list[str] = []
        size = 0
        while len(lines) < _SNIFFED_LINES and (size <= _CHUNK or len(lines) <= 4):
            if not (line := stream.readline(MAX_LINE + 1)):
                break
            if len(line) > MAX_LINE:
                raise too_long(self.path, self.encoding)
            if not lines:
                check_start(self.path, self.encoding, line)
            check_columns(self.path, max(map(line.count, ",;\t|")) * ('"' not in line and "[" not in line))
            lines.append(line)
            size += len(line)
        return lines, not stream.read(1)

    def chunks(self) -> Iterator[bytes]:
        """Whole lines from the first row on, in UTF-8. Only the last chunk may lack its line end."""
        with open_text(self.path, self.encoding) as text:
            # Decoding is left out where it would change nothing. A line of bytes does not end at a lone CR.
            stream: Any = text.buffer if self._as_bytes else text
            stream.read(len(self._above.encode() if self._as_bytes else self._above))
            while chunk := stream.read(_CHUNK):
                chunk += (rest := stream.readline(MAX_LINE + 1))
                if len(rest) > MAX_LINE:
                    raise too_long(self.path, self.encoding)
                yield chunk if self._as_bytes else chunk.encode()

    def _is_padded(self, chunk: bytes) -> bool:
        if self.dialect.delimiter != " ":
            return self.dialect.padded
        gaps = (b"  ", b"\t", b"\n ", b" \n", b" \r", b"\r ")
        return any(gap in chunk for gap in gaps) or b" " in (chunk[:1], chunk[-1:])

    def _by_arrow(self, chunk: bytes, numeric: Sequence[int], others: Sequence[int]) -> pa.RecordBatch | None:
        """Every column as text, or with ``numeric`` ones those and the ``others``. None unless each line is a row."""
        names, quoted = positional_names(self.dialect.width), b'"' in chunk
        if self._is_padded(chunk) or (quoted and _ends_within_quotes(chunk)):
            return None
        converting = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()) | {names[column]: pa.float64() for column in numeric},
            null_values=None if self._skip_invalid else [],
            include_columns=[names[column] for column in {*numeric, *others}] if numeric else names,
        )
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(chunk),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.delimiter, quote_char='"' if quoted else False),
                converting,
            )
        except pa.ArrowInvalid:
            return self._by_arrow(chunk, (), ()) if numeric else None
        return table.combine_chunks().to_batches()[0] if len(table) == count_lines(chunk) else None

    def _by_csv(self, chunk: bytes, later: Iterator[bytes], above: int) -> Generator[Rows, None, int]:
        """The rows from this chunk on, until one ends where a chunk does. Returns the number of lines in them."""
        width = self.dialect.width
        ends: list[int] = []  # The number of lines up to the end of each chunk that has been begun.

        def lines() -> Iterator[str]:
            for each in chain([chunk], later):
                ends.append(sum(ends[-1:]) + count_lines(each))
                yield from io.StringIO(each.decode(), newline="")

        rows: list[list[str]] = []
        places, stop, current = [], 0, 0
        try:
            for start, stop, cells in records(lines(), self.dialect.delimiter, self.dialect.padded, strict=True):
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
                if stop >= ends[current]:
                    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(width)]
                    yield pa.record_batch(columns, positional_names(width)), np.array(places, int)
                    rows, places, current = [], [], len(ends) - 1
                    if stop == ends[-1]:
                        break
        except csv.Error as error:
            raise ValueError(
                f"{self.path}, line {above + stop + 1}: a quote is left open or misplaced ({error})"
            ) from None
        return stop

    def _all_rows(self, numeric: Sequence[int], others: Sequence[int]) -> Iterator[Rows]:
        def parse(chunk: bytes) -> tuple[bytes, pa.RecordBatch | None]:
            with decoding(self.path, self.encoding):
                chunk.isascii() or chunk.decode()
            return chunk, self._by_arrow(chunk, numeric, others)

        above, row_a_line = self.dialect.first_line, True
        for chunk, batch in (parsed := overlapped(parse, self.chunks())):
            row_a_line = row_a_line and batch is not None and not _lone_returns(chunk)
            if batch is None:
                above += yield from self._by_csv(chunk, (later for later, _ in parsed), above)
            else:
                yield batch, np.arange(above + 1, (above := above + len(batch)) + 1)
        self._row_a_line = row_a_line

    def _rows(self, numeric: Sequence[int] = (), others: Sequence[int] = ()) -> Iterator[Rows]:
        """Without the rows of empty cells, unless invalid rows are kept."""
        count, empty_rows = 0, [np.empty(0, np.int64)]
        for batch, places in self._all_rows(numeric, others):
            count += len(batch)
            if not (self._skip_invalid or pa.float64() in batch.schema.types) and (empty := _empty_rows(batch)).any():
                empty_rows.append(count - len(batch) + np.flatnonzero(empty))
                batch, places = batch.filter(~empty), places[~empty]
            if len(batch):
                yield batch, places
        self.empty_rows = np.concatenate(empty_rows)

    def can_be_copied(self, delimiter: str) -> bool:
        """Whether an output with this delimiter may copy the lines as they are."""
        return self._row_a_line and not len(self.empty_rows) and delimiter == self.dialect.delimiter

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        return self.numeric_batches((), columns)

    def numeric_batches(self, numeric: Sequence[int], others: Sequence[int]) -> Iterator[pa.RecordBatch]:
        self._numeric.update(numeric)
        columns, names = [*numeric, *others], positional_names(self.dialect.width)
        as_floats = numeric if self.notation == Notation() and not set(numeric) & set(others) else ()
        for batch, _ in self._rows(as_floats, others):
            yield batch.select([names[c] for c in columns]).rename_columns([self.names[c] for c in columns])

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
        if is_zipped(self.path):
            return ""
        with self.path.open("rb") as file:
            file.seek(max(self.path.stat().st_size - 4096, 0))
            return file.read().replace(b"\0", b"").rstrip().splitlines()[-1].decode(errors="replace")

    def where(self, row: int) -> str:
        rest = row
        for _, places in self._rows():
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


def _lone_returns(chunk: bytes) -> int:
    return chunk.count(b"\r") - chunk.count(b"\r\n") if b"\r" in chunk else 0


def count_lines(chunk: bytes) -> int:
    feeds = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    return feeds + _lone_returns(chunk) + (chunk[-1] not in b"\r\n")


def _ends_within_quotes(chunk: bytes) -> bool:
    body = chunk.rstrip(b"\r\n")
    return bool(body.count(b'"') % 2 or body[max(body.rfind(b"\n"), body.rfind(b"\r")) + 1 :].count(b'"') % 2)
