"""Numbers and vectors in cells of text, as people and programs write them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.types import Array

LARGEST_EXACT = 2**53
"""A float64 holds every whole number up to this."""

_MINUS = "\N{MINUS SIGN}"
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([\s'\N{RIGHT SINGLE QUOTATION MARK}][0-9]{3})+([.,][0-9]*)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXPONENT = "([-+]?([0-9]{1,2}|[01][0-9][0-9]|2[0-8][0-9])|-(29|30|31)[0-9]|-32[0-3])"  # Within float64's range.
_SWAP = str.maketrans(",.", ".,")
_START = re.compile(r"\s*(\w+\()?[\[{(]+\s*(np\.\w+\()?[-+]?\.?[0-9][-+.0-9eE]*\)?\s*[,\s]\s*[-+.0-9n]")
_SPACE = " \t\r\n"


def could_be_thousands(text: str) -> bool:
    """1,234 and 1.234 are each a thousand times more in some countries than in others."""
    return bool(_EITHER_WAY.fullmatch(text.strip()))


def looks_numeric(text: str) -> bool:
    return any(Notation(mark, stated=True).read(text) is not None for mark in ".,")


@dataclass(frozen=True)
class Notation:
    decimal: str = "."
    stated: bool = False
    """Whether the user gave the decimal mark. Only then is a lone other mark taken to separate thousands."""

    def read(self, text: str) -> float | None:
        text = text.strip().replace(_MINUS, "-")
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^-+0-9.,]", "", text)
        text = text.translate(_SWAP) if self.decimal == "," else text
        if _GROUPED.fullmatch(text) and (self.stated or not could_be_thousands(text)):
            text = text.replace(",", "")
        return float(text) if _PLAIN.fullmatch(text) else None

    def read_all(self, cells: pa.Array) -> Array:
        """Floats, with NaN for what is no number."""
        quick = pc.ascii_trim_whitespace(cells)
        if self.decimal == ",":
            quick = pc.replace_substring(pc.replace_substring(quick, ".", "?"), ",", ".")
        try:
            return quick.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            plain = pc.match_substring_regex(quick, f"^(?:{_PLAIN.pattern})$").fill_null(False)
        values = pc.if_else(plain, quick, None).cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        rest = cells.filter(others := pc.invert(plain)).dictionary_encode(null_encoding="encode")
        distinct = np.array([self.read(text or "") for text in rest.dictionary.to_pylist()], float)
        values[others.to_numpy(zero_copy_only=False)] = distinct[rest.indices.to_numpy()]
        return values

    def complaint(self, cell: Any) -> str:
        if cell is None or not str(cell).strip():
            return "the cell is empty, and a number is needed"
        if isinstance(cell, str) and self.read(cell) is None and looks_numeric(cell):
            return f"{cell!r} is not clear with {self.decimal!r} as the decimal mark; set the mark with --decimal"
        return f"{cell!r:.60} is not a finite number"

    def kind(self, cells: pa.Array) -> int:
        """The index in ``KINDS`` of the narrowest type that loses nothing: 007 and long identifiers stay text.

        The kind of two columns together is the bitwise or of theirs.
        """
        cells = pc.ascii_trim_whitespace(cells)
        mark = re.escape(self.decimal)
        short, long = "-?(0|[1-9][0-9]{0,14})", "-?(0|[1-9][0-9]{0,17})"
        real = f"-?((0|[1-9][0-9]{{0,14}})({mark}[0-9]*)?|{mark}[0-9]+)([eE]{_EXPONENT})?"
        real += f"|-?[0-9]({mark}[0-9]*)?[eE][+]?(29[0-9]|30[0-7])"
        real += "|nan|NaN|[-+]?[iI]nf(inity)?"
        fits = (pc.all(pc.match_substring_regex(cells, f"^({pattern})?$")).as_py() for pattern in (short, long, real))
        return next((kind for kind, fit in enumerate(fits) if fit), TEXT)

    def typed(self, cells: pa.Array, kind: int) -> pa.Array:
        """Text as ``KINDS[kind]``. Empty cells become nulls."""
        if kind != TEXT:
            cells = pc.replace_substring(pc.ascii_trim_whitespace(cells), self.decimal, ".")
        return pc.if_else(pc.equal(cells, ""), None, cells).cast(KINDS[kind])

    def merges(self, distinct: pa.Array) -> tuple[str, str] | None:
        """Two of the distinct numerals that differ only by zeros after their last decimal, as 1.1 and 1.10 do."""
        seen: dict[str, str] = {}
        for text in map(str.strip, distinct.to_pylist()):
            fraction = re.fullmatch(rf"-?\d+{re.escape(self.decimal)}\d*[1-9]0*", text)
            if fraction and (other := seen.setdefault(text.rstrip("0"), text)) != text:
                return other, text
        return None

    def typed_distinct(self, cells: pa.Array) -> pa.Array:
        """Distinct texts as numbers if they stay distinct: 1.1 and 1.10 are two classes."""
        typed = self.typed(cells, self.kind(cells))
        return typed if len(typed.unique()) == len(cells) else cells


# Short whole numbers; those too long for a float; fractions; and text, which alone holds both of the last two.
KINDS = (pa.int64(), pa.int64(), pa.float64(), pa.string())
REAL, TEXT = 2, 3


class Unreadable(Exception):
    """Holds the number of the cell, and what is wrong with it."""


def is_vector(cell: str | None) -> bool:
    """Whether it starts as one of two or more numbers does."""
    return bool(cell and _START.match(cell))


def first_filled(cells: pa.Array) -> str | None:
    row = pc.index(pc.greater(pc.binary_length(cells), 0), True).as_py()
    return cells[row].as_py() if row >= 0 else None


def _refuse(wrong: pa.Array, problem: str) -> None:
    if (row := pc.index(wrong, True).as_py()) >= 0:
        raise Unreadable(row, problem)


def as_lists(cells: pa.Array, *, lenient: bool) -> pa.Array:
    """Lists of floats, with NaN for what is no number. An empty cell gives null, and so does a bad one if ``lenient``.

    The first cell shows the style of all.
    """
    first = first_filled(cells) or ""
    _refuse(
        pc.match_substring(cells, "..."),
        "the middle of this vector was left out when it was printed (...); save the vectors as lists, or as Parquet",
    )
    cells = pc.ascii_trim_whitespace(cells)
    filled = pc.greater(pc.binary_length(cells), 0)
    closed = pc.is_in(pc.binary_slice(cells.view(pa.binary()), -1, 2**31 - 1), pa.array([b"]", b"}", b")"]))
    if not lenient:
        _refuse(pc.and_not(filled, closed), "this is no vector, or one that is cut short")
    if re.match(r"\s*\w+\(", first):  # NumPy and PyTorch print a vector as array([...], dtype=float32).
        cells = pc.replace_substring_regex(cells, r"^\w+\(|\][^\]]*$", "")
    if "np." in first:  # A list of NumPy's scalars prints as [np.float32(0.5), ...].
        cells = pc.replace_substring_regex(cells, r"np\.\w+\(|\)", "")
    cells = pc.if_else(closed, pc.ascii_trim(cells, "[]{}()" + _SPACE), None)
    lists = (
        pc.split_pattern(cells, ",")
        if "," in first.rpartition("]")[0 if "]" in first else 2]
        else pc.ascii_split_whitespace(cells)
    )
    return pa.ListArray.from_arrays(lists.offsets, Notation().read_all(lists.values), mask=lists.is_null())
