"""Vectors in a cell of text, as JSON, Python, NumPy, PyTorch and PostgreSQL print them."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from .numbers import Notation

_START = re.compile(r"\s*(\w+\()?[\[{(]+\s*(np\.\w+\()?[-+]?\.?[0-9][-+.0-9eE]*\)?\s*[,\s]\s*[-+.0-9n]")
_SPACE = " \t\r\n"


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
