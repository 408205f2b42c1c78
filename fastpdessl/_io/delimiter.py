"""Which mark separates the cells of a text file, and its records under that mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import filter as matching
from functools import lru_cache
from typing import NamedTuple

from .._gate.names import PLANE_AXES, USUAL_LABELS, plain
from .numbers import looks_numeric
from .vectors import is_vector

Record = tuple[int, list[str]]
"""The number of lines above a record, and its cells."""

# Spaces also occur inside cells, so they must fit clearly better than the others.
_DELIMITERS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_USUAL_NAMES = (*PLANE_AXES, *((name,) for name in USUAL_LABELS))
_QUOTED = re.compile(r'"[^"]*+(?:""[^"]*+)*+"')
_MOST = 0.9  # A delimiter must fit this fraction of the rows or the quotes. Titles and comments make up the rest.
_JUDGED_ROWS, _JUDGED_CELLS = 50, 200
COMMENT = re.compile(r"^\s*(#+|//|%)\s*(?=\S)")


@lru_cache(maxsize=2**14)
def _is_number(cell: str) -> bool:
    return not re.search(r"[.,]\d+[.,]\s*$", cell) and looks_numeric(cell)


def is_numeric(cell: str) -> bool:
    """A number or a vector. In "10.038," the comma is a delimiter, and no decimal mark."""
    return is_vector(cell) or (len(cell) < 100 and _is_number(cell))


def records(
    lines: Iterable[str], delimiter: str, padded: bool, *, strict: bool
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's first line and the line after it, counted from 0, and its cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)
    start = 0
    for cells in reader:
        yield start, reader.line_num, cells
        start = reader.line_num


def blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\x1a")  # DOS ends a file with \x1a.


def _names(cells: Sequence[str]) -> list[str]:
    return [plain(COMMENT.sub("", cell[:200])) for cell in cells]


def _holds(names: list[str], wanted: Sequence[str]) -> bool:
    return all(plain(name) in names or matching(names, plain(name)) for name in wanted)


def has_names(cells: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether the cells hold the columns that the user named, some perhaps by a pattern."""
    return _holds(_names(cells), wanted)


class Reading(NamedTuple):
    delimiter: str
    padded: bool
    """Whether spaces after a delimiter belong to no cell."""
    sample: list[Record]

    @classmethod
    def of(cls, lines: list[str], delimiter: str) -> "Reading":
        # A quote after the delimiter and a space opens a cell, unless it is the first of a doubled pair or ends one.
        mark = re.escape(delimiter)
        padded = delimiter == " " or bool(re.search(f'{mark} +"[^"{mark}\\r\\n]', "".join(lines)))
        found = records(lines, delimiter, padded, strict=False)
        return cls(delimiter, padded, [(start, cells) for start, _, cells in found if not blank(cells)])

    @property
    def rows(self) -> list[list[str]]:
        return [cells for _, cells in self.sample[-_JUDGED_ROWS:]]

    def honours_quotes(self, text: str) -> bool:
        """Whether quotes enclose whole cells."""
        ends = self.delimiter + "\r\n" + "\t" * (self.delimiter == " ")
        gap = " " * (self.delimiter != " ")
        whole = [
            text[max(span.start() - 20, 0) : span.start()].rstrip(gap)[-1:] in ends
            and text[span.end() : span.end() + 20].lstrip(gap)[:1] in ends
            for span in _QUOTED.finditer(text)
        ]
        return sum(whole) >= _MOST * len(whole)

    def is_regular(self) -> bool:
        """Whether the rows have one number of cells, or one fewer where a label is left off."""
        counts = Counter(map(len, self.rows[len(self.rows) // 4 :]))
        return any(count > 1 and counts[count] + counts[count - 1] >= _MOST * counts.total() for count in counts)

    def digits(self) -> int:
        """The characters in cells that are numbers."""
        rows = [cells for cells in self.rows if len(cells) > 1]
        if 2 * len(rows) < len(self.rows):
            return 0
        judged = (cell.strip() for cells in rows for cell in cells[:_JUDGED_CELLS])
        return sum(len(cell) for cell in judged if is_numeric(cell) and not cell.endswith(","))


def split(lines: list[str], wanted: Sequence[str], delimiter: str | None) -> tuple[Reading, Sequence[str], str | None]:
    """The reading, the names that its header holds, and another delimiter that fits as well.

    The header is the first line that holds the ``wanted`` names, or else the usual ones, when it is split by one of
    the delimiters. Only a file with no such line is judged by its rows.
    """
    readings = [Reading.of(lines, mark) for mark in ([delimiter] if delimiter else _DELIMITERS)]
    choices = [wanted] if wanted else _USUAL_NAMES
    # A title has spaces too, so the four other delimiters come first.
    for some in (readings[:4], readings[4:]):
        records = sorted((start, k, cells) for k, reading in enumerate(some) for start, cells in reading.sample)
        headers = [(some[k], cells, _names(cells)) for _, k, cells in records if not all(map(is_numeric, cells[-2:]))]
        for names in choices:
            for reading, cells, own in headers:
                if len(cells) > 1 and _holds(own, names) and reading.is_regular():
                    return reading, names, None
    best, rival = (readings[0], None) if delimiter else _best_reading(lines, readings)
    return best, wanted, rival


def _best_reading(lines: list[str], every: list[Reading]) -> tuple[Reading, str | None]:
    """The reading that honours quotes and is regular; and a delimiter that does as well.

    Among such readings, the right one leaves the most characters in numbers.
    """
    text = "".join(lines)
    readings = {reading.delimiter: reading for reading in every}
    digits = {mark: reading.digits() for mark, reading in readings.items()}

    def merits(reading: Reading) -> tuple[bool, ...]:
        return reading.honours_quotes(text), digits[reading.delimiter] > 0, reading.is_regular()

    found = {mark: merits(reading) for mark, reading in readings.items()}
    # If no cell is a number, as in a file with only a header, the most cells win.
    left = [mark for mark in readings if found[mark] == max(found.values())]
    best = readings[max(left, key=lambda mark: digits[mark] * _DELIMITERS[mark] or text.count(mark))]

    def cells(reading: Reading) -> list[str]:
        return [cell.strip(" \t,;|") for row in reading.rows[-5:] for cell in row if cell.strip(" \t,;|")]

    rivals = [
        mark for mark in left if digits[mark] > 0.6 * digits[best.delimiter] and cells(readings[mark]) != cells(best)
    ]
    return best, next((mark for mark in rivals if mark != " " or best.delimiter == ","), None)
