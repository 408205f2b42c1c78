"""Numbers as people write them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.types import Array

LARGEST_EXACT = 2**53
"""A float64 holds every whole number up to this."""

_MINUS = "\N{MINUS SIGN}"
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([\s'\N{RIGHT SINGLE QUOTATION MARK}][0-9]{3})+([.,][0-9]*)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXPONENT = "([-+]?([0-9]{1,2}|[01][0-9][0-9]|2[0-8][0-9])|-(29|30|31)[0-9]|-32[0-3])"  # Within float64's range.
_SWAP = str.maketrans(",.", ".,")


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
