"""Kernels for plain text, at the steps where Arrow's general functions would be most of a large job."""

import numpy as np

from .._base.arrays import Byte1D, Byte2D, Float1D, Float2D, Int1D, Int2D, Long1D, Long2D, Out
from .._base.jit import inline, serial
from .._base.types import Array

_LF, _CR, _ZERO, _NINE, _POINT, _MINUS = b"\n\r09.-"
_ONE = np.uint64(1)
MILLION = 10**6
CONFIDENCE_BYTES = 8
# A whole number of this many digits is exact in float64, as is its power of ten, so their quotient rounds correctly.
_DIGITS = 15
_POWERS = np.array([float(10**k) for k in range(_DIGITS + 1)])
SKIPPED = np.iinfo(np.int64).min


@inline
def _decimal(lines: Array, read: np.uint64) -> tuple[float, np.uint64]:
    """The short decimal at ``read``, or NaN if there is none, and where it ends."""
    negative = lines[read] == _MINUS
    start = read = read + np.uint64(negative)
    whole = 0
    places = np.int64(0)
    while _ZERO <= lines[read] <= _NINE:
        whole = 10 * whole + lines[read] - _ZERO
        read = read + _ONE
    digits = np.int64(read - start)
    if lines[read] == _POINT:
        start = read = read + _ONE
        while _ZERO <= lines[read] <= _NINE:
            whole = 10 * whole + lines[read] - _ZERO
            read = read + _ONE
        places = np.int64(read - start)
    if digits == 0 or digits + places > _DIGITS:
        return np.nan, read
    return whole / _POWERS[places] * (1 - 2 * negative), read


@serial
def parse_lines(
    lines: Byte1D,
    delimiter: int,
    gaps: bool,
    roles: Long1D,
    numbers: Out[Float2D],
    edges: Out[Int2D],
    texts: Out[Byte2D],
) -> bool:
    """Read unquoted rows, or return False at a short row, a long one, or a number that is not a short decimal.

    A column of role i goes to ``numbers[i]``, and one of role ~i to ``edges[i]``, which comes zeroed, and ``texts[i]``.
    With ``gaps``, a cell with no digit is NaN. The last byte must be a line feed.
    """
    read = np.uint64(0)
    for row in range(np.uint64(numbers.shape[1])):
        for column in range(len(roles)):
            role = roles[column]
            if role >= 0:
                start = read
                value, read = _decimal(lines, read)
                if np.isnan(value):
                    read = start
                    while lines[read] != delimiter and lines[read] != _LF and lines[read] != _CR:
                        if _ZERO <= lines[read] <= _NINE:
                            return False
                        read += _ONE
                    if not gaps:
                        return False
                numbers[np.uint64(role), row] = value
            else:
                start = read
                while lines[read] != delimiter and lines[read] != _LF and lines[read] != _CR:
                    read += _ONE
                if role != SKIPPED:
                    written = np.uint64(edges[~role, row])
                    for place in range(start, read):
                        texts[~role, written + place - start] = lines[place]
                    edges[~role, row + _ONE] = written + read - start
            last = column == len(roles) - 1
            read += np.uint64(last and lines[read] == _CR)
            if lines[read] != (_LF if last else delimiter):
                return False
            read += _ONE
    return True


@serial
def extend_lines(lines: Byte1D, delimiter: int, edges: Long2D, text: Byte1D, out: Out[Byte1D]) -> None:
    """Copy ``lines``, and put a cell of each column before every line end. The last byte must be a line feed.

    Cell i of a column is ``text[edges[column, i]:edges[column, i + 1]]``.
    """
    read = written = np.uint64(0)
    for row in range(np.uint64(edges.shape[1] - 1)):
        last = np.uint8(0)
        while lines[read] != _LF:
            out[written] = last = lines[read]
            read, written = read + _ONE, written + _ONE
        returned = np.uint64(last == _CR)
        read, written = read + _ONE, written - returned
        for column in range(len(edges)):
            out[written] = delimiter
            written += _ONE
            place = np.uint64(edges[column, row])
            stop = np.uint64(edges[column, row + _ONE])
            while place != stop:
                out[written] = text[place]
                place, written = place + _ONE, written + _ONE
        out[written] = _CR
        out[written + returned] = _LF
        written += returned + _ONE


@serial
def write_confidences(values: Float1D, edges: Out[Int1D], text: Out[Byte1D]) -> bool:
    """Write each value in its shortest form, or return False at one that is not a whole millionth from 0 to 1.

    ``text`` has ``CONFIDENCE_BYTES`` for each value.
    """
    written, ten = np.uint64(0), np.uint32(10)
    edges[0] = 0
    for i in range(len(values)):
        steps = np.rint(values[i] * MILLION)
        if not (0 <= steps <= MILLION and steps / MILLION == values[i]) or np.signbit(values[i]):
            return False
        rest = np.uint32(steps)
        size = 1
        for place in range(CONFIDENCE_BYTES - 1, 1, -1):
            digit = rest % ten
            rest = np.uint32(rest // ten)
            text[written + np.uint64(place)] = _ZERO + digit
            size = max(size, (place + 1) * (digit != 0))
        text[written] = _ZERO + rest
        text[written + _ONE] = _POINT
        written += np.uint64(size)
        edges[i + 1] = written
    return True
