"""Kernels that write text, for the two steps at which Arrow's general functions would be most of a large job."""

import numpy as np

from .._base.jit import serial
from .._base.types import Array

_LF, _CR, _ZERO, _POINT = b"\n\r0."
_ONE = np.uint64(1)
MILLION = 10**6
SHARE_BYTES = 8


@serial
def extend_lines(lines: Array, delimiter: int, edges: tuple[Array, ...], texts: tuple[Array, ...], out: Array) -> None:
    """Copy ``lines``, and put a cell of each column before every line end. The last byte must be a line feed.

    Cell i of a column is its text from edge i to edge i + 1.
    """
    read = written = np.uint64(0)
    for row in range(np.uint64(len(edges[0]) - 1)):
        last = np.uint8(0)
        while lines[read] != _LF:
            out[written] = last = lines[read]
            read, written = read + _ONE, written + _ONE
        returned = np.uint64(last == _CR)
        read, written = read + _ONE, written - returned
        for column in range(len(edges)):
            out[written] = delimiter
            written += _ONE
            place, stop = np.uint64(edges[column][row]), np.uint64(edges[column][row + _ONE])
            while place != stop:
                out[written] = texts[column][place]
                place, written = place + _ONE, written + _ONE
        out[written] = _CR
        out[written + returned] = _LF
        written += returned + _ONE


@serial
def write_shares(values: Array, edges: Array, text: Array) -> bool:
    """Write each value in its shortest form, or return False at one that is not a whole millionth from 0 to 1.

    ``text`` has ``SHARE_BYTES`` for each value.
    """
    written, ten = np.uint64(0), np.uint32(10)
    edges[0] = 0
    for i in range(len(values)):
        steps = np.rint(values[i] * MILLION)
        if not (0 <= steps <= MILLION and steps / MILLION == values[i]) or np.signbit(values[i]):
            return False
        rest, size = np.uint32(steps), 1
        for place in range(SHARE_BYTES - 1, 1, -1):
            digit, rest = rest % ten, np.uint32(rest // ten)
            text[written + np.uint64(place)] = _ZERO + digit
            size = max(size, (place + 1) * (digit != 0))
        text[written], text[written + _ONE] = _ZERO + rest, _POINT
        written += np.uint64(size)
        edges[i + 1] = written
    return True
