"""Work out, from a text file's first lines, its delimiter, its decimal mark and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import filter as matching
from functools import lru_cache
from typing import NamedTuple

from ..._core.conventions import PLANE_AXES, USUAL_LABELS, plain
from .numbers import Notation, could_be_thousands, is_vector, looks_numeric

Record = tuple[int, list[str]]
"""The number of lines above a record, and its cells."""

# Spaces also occur inside cells, so they must fit clearly better than the others.
_DELIMITERS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_USUAL_NAMES = (*PLANE_AXES, *((name,) for name in USUAL_LABELS))
_QUOTED = re.compile(r'"[^"]*+(?:""[^"]*+)*+"')
_MOST = 0.9  # A delimiter must fit this fraction of the rows or the quotes. Titles and comments make up the rest.
_JUDGED_ROWS, _JUDGED_CELLS = 50, 200
COMMENT = re.compile(r"^\s*(#+|//|%)\s*(?=\S)")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%#1]?|°[CFENWS]?|(deg|degrees?)([ _]?[a-z]+)?|(us[ _-]?)?f(oo|ee)?t|(kilo)?met(er|re)s?|"
    r"([kcmµun]?[mgsl]|rad|px|in|yd|mi|h|min|sec|k|[hk]?pa|db|ppm|utc)([23²³]|/\w+)?",
    re.IGNORECASE,
)
_NO_NUMBER = re.compile(r"\s*(nan|#?n/?a|null|none|[-?])?\s*", re.IGNORECASE)
_WHEN = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}(T\S+)?|\d{1,2}:\d\d\S*|\w+:")
# As "Thursday, 24 December 2026" or "Exported Dec 24, 2026", in any language.
_DATE = re.compile(
    r"([^\W\d]+:? +)*([^\W\d]{3,}, +)?"
    r"(\d\d?(st|nd|rd|th|\.)? +(of |de )?[^\W\d]{3,}\.?,? +(de )?|"
    r"[^\W\d]{3,}\.? +(\d\d?(st|nd|rd|th)?,? +(\d\d:\S+ +(\w+ )?)?)?)"
    r"(19|20)\d\d(,? +(at )?\d\d?:\d\d.*)?"
)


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


@dataclass(frozen=True)
class TextOptions:
    """What the user said about the file. ``wanted`` are the columns that they named."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    wanted: Sequence[str] = ()
    skip_invalid: bool = False
    """Whether rows may lack their numbers. A row of empty cells is then such a row, and is not dropped."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    padded: bool
    """Whether spaces after a delimiter belong to no cell."""
    notation: Notation
    header: list[str] | None
    width: int
    first_line: int
    """The number of lines above the first row."""
    skipped: int
    """The number of records, such as titles, that are neither header nor rows."""
    aside: str
    """What stands between the header and the rows."""
    row_names: bool
    rival: str | None
    """Another delimiter that fits as well."""


def _used(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _counts_columns(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether the cells are 0, 1, ... above fractions: pandas numbers the columns that have no names."""
    counted = [i for i, cell in enumerate(cells) if cell.isdecimal()]
    in_order = len(counted) > 1 and [cells[i] for i in counted] == [str(i) for i in range(len(counted))]
    return in_order and not any(row[i].strip().isdecimal() for row in rows for i in counted[:2] if i < len(row))


def _is_aside(cells: list[str], numeric: list[int]) -> bool:
    """Whether a record is a count of the points, or units for the columns of numbers."""
    if len(cells) == 1 and len(numeric) > 1:
        return cells[0].strip().isdecimal()
    units = [cells[i].strip() for i in numeric if i < len(cells)]
    named = any(re.search(r"[^\W\d]|°", unit) for unit in units) or all(
        re.fullmatch(r"\s*\[?-\]?\s*", cell) for cell in cells
    )
    return named and all(map(_UNIT.fullmatch, units))


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R leaves the column of row names out of the header. Those are distinct, and are no fractions."""
    names = [cells[0].strip() for cells in rows]
    longer = all(len(cells) == len(header) + 1 for cells in rows) and any(cells[-1].strip() for cells in rows)
    return longer and len(set(names)) == len(names) and all(name.isdecimal() or not is_numeric(name) for name in names)


class _Top(NamedTuple):
    header: list[str] | None
    titles: int
    """The number of records above the header, or above the rows if there is none."""
    first: int
    """The number of the record that holds the first row."""


def _lacks_words(cells: list[str], numeric: list[int]) -> bool:
    """Whether a record is a row whose numbers are missing."""
    return len(cells) > max(numeric) and all(is_numeric(cells[i]) or _NO_NUMBER.fullmatch(cells[i]) for i in numeric)


def _find_header(sample: list[Record], names: Sequence[str], delimiter: str) -> _Top:
    """The names, if there are any, and where the rows start.

    The header is the first record that holds the ``names``. If none does, it is the one above the rows, which have
    numbers or gaps where most records have numbers.
    """
    rows = [cells for _, cells in sample]
    tail = rows[len(rows) // 2 :][-50:]
    counts = Counter(i for cells in tail for i, cell in enumerate(cells[:200]) if is_numeric(cell))
    numeric = [i for i, count in counts.items() if count > 0.6 * len(tail)]
    least = max(numeric, default=0) + 1
    spaced = delimiter == " "

    def is_date(cells: list[str]) -> bool:
        return bool(_DATE.fullmatch(delimiter.join(cells).strip(" " + delimiter)[:200]))

    def is_row(cells: list[str]) -> bool:
        if not numeric:  # A table of text alone starts where its rows get their width.
            return 2 * _used(cells) > max(map(_used, tail)) and not COMMENT.match(cells[0] + " .")
        found = sum(i < len(cells) and is_numeric(cells[i]) for i in numeric)
        return 2 * found >= len(numeric) + (len(cells) < least) and not (
            COMMENT.match(cells[0] + " .") or is_date(cells)
        )

    def as_header(number: int) -> list[str]:
        """The record as names, without a comment mark. Empty if it is too short, or has as many words as a title."""
        first, *rest = rows[number]
        cells = rest if spaced and first in ("#", "//", "%") else [COMMENT.sub("", first), *rest]
        longest = max(map(len, rows[number + 1 :]), default=len(cells)) + 1 if spaced else len(cells)
        enough = _used(cells) + _has_row_names(cells, tail) >= least
        return (
            cells
            if enough and len(cells) <= longest and not (_WHEN.fullmatch(cells[0].strip()) or is_date(cells))
            else []
        )

    first = next((number for number, cells in enumerate(rows) if is_row(cells)), 0)

    def below(header: int) -> int:
        return next((n for n in range(header + 1, first) if not _is_aside(rows[n], numeric)), max(first, header + 1))

    for number in range(len(rows) if names else 0):
        if has_names(rows[number], names) and (header := as_header(number)):
            return _Top(header, number, below(number))
    if not numeric or _counts_columns(rows[first], tail):
        return _Top(rows[first], first, first + 1)
    number = first - 1
    while number > 0 and (_is_aside(rows[number], numeric) or _lacks_words(rows[number], numeric)):
        number -= 1
    for above in (number, first - 1) if first else ():
        if header := as_header(above):
            return _Top(header, above, below(above))
    return _Top(None, first, first)


def _notation(rows: list[Record], delimiter: str) -> Notation:
    """The commoner mark. Cells such as 1,234 count only where semicolons show that the comma is taken."""
    cells = [cell for _, row in rows for cell in row[:200] if len(cell) < 100 and ("," in cell or "." in cell)]
    clear = [cell for cell in cells if not could_be_thousands(cell)]
    points, commas = (sum(Notation(mark).read(cell) is not None for cell in clear) for mark in ".,")
    hinted = delimiter == ";" and any("," in cell and could_be_thousands(cell) for cell in cells)
    return Notation("," if commas + hinted / 2 > points else ".")


def sniff(lines: list[str], options: TextOptions, *, complete: bool) -> Dialect | None:
    """The dialect, or None if the lines are blank. ``complete`` says that the file has no more."""
    wanted = [name for name in options.wanted if not name.strip().isdecimal() and name.strip("* ")]
    reading, names, rival = split(lines, wanted, options.delimiter)
    delimiter, padded, sample = reading
    if not sample:
        return None
    header, titles, first = _find_header(sample, names, delimiter)
    rows = sample[first:]
    aside = "; ".join(" ".join(cells).strip() for _, cells in sample[titles + 1 : first])
    if row_names := header is not None and _has_row_names(header, [cells for _, cells in rows[:-1] or rows]):
        header = ["row", *(header or ())]
    if header is None:
        asked = [int(name) for name in options.wanted if name.strip().isdecimal() and int(name) < 1000 and not complete]
        width = max(*(len(cells) for _, cells in rows), *asked, 1)  # A rare label may not have shown yet.
    else:
        width = len(header)
    notation = Notation(options.decimal, stated=True) if options.decimal else _notation(rows, delimiter)
    first_line = rows[0][0] if rows else len(lines)
    return Dialect(delimiter, padded, notation, header, width, first_line, titles, aside, row_names, rival)
