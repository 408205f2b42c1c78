"""Write delimited text. Arrow's own writer would put quotes around every cell that is text.

Two kernels copy the input's lines and print the confidences. With Arrow's functions alone, labelling ten million rows
takes 1.5 times as long.
"""

import codecs
import gzip
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.jit import serial
from ..._core.threads import overlapped, write_behind
from ..._core.types import Array, Byte1D, Float1D, Int1D, Long2D, Out
from .table import Content, Feed, decoded, flat_columns, is_number, is_text, times_as_text
from .text import TextTable, count_lines

_FORMULA = r"'*\s*[-=+@\t\r]"
_MANY = 20_000  # Fewer values are formatted sooner than a kernel loads.
DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t", ".xyz": " ", ".pts": " ", ".dat": " "}
_LF, _CR, _ZERO, _POINT = b"\n\r0."
_ONE = np.uint64(1)
_MILLION, _CONFIDENCE_BYTES = 10**6, 8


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

    ``text`` has ``_CONFIDENCE_BYTES`` for each value.
    """
    written, ten = np.uint64(0), np.uint32(10)
    edges[0] = 0
    for i in range(len(values)):
        steps = np.rint(values[i] * _MILLION)
        if not (0 <= steps <= _MILLION and steps / _MILLION == values[i]) or np.signbit(values[i]):
            return False
        rest = np.uint32(steps)
        size = 1
        for place in range(_CONFIDENCE_BYTES - 1, 1, -1):
            digit = rest % ten
            rest = np.uint32(rest // ten)
            text[written + np.uint64(place)] = _ZERO + digit
            size = max(size, (place + 1) * (digit != 0))
        text[written] = _ZERO + rest
        text[written + _ONE] = _POINT
        written += np.uint64(size)
        edges[i + 1] = written
    return True


def defused(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Signed numbers are harmless."""
    formula = pc.match_substring_regex(cells, "^" + _FORMULA)
    number = pc.match_substring_regex(cells, r"^[-+][0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?$")
    return pc.if_else(pc.and_not(formula, number), pc.binary_join_element_wise("'", cells, ""), cells)


def undefused(cells: pa.Array) -> pa.Array:
    """The inverse of ``defused``."""
    return pc.replace_substring_regex(cells, f"^'({_FORMULA})", r"\1")


def _bytes(cells: pa.Array) -> pa.Buffer:
    """All the text of a string array, end to end."""
    _, offsets, data = cells.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return data[first:last] if data else pa.py_buffer(b"")


def _hexadecimal(column: pa.Array) -> pa.Array:
    return pa.array([None if cell is None else cell.hex() for cell in column.to_pylist()], pa.string())


def python_values(column: pa.Array) -> list[Any]:
    """The cells as Python objects. Times become text first, since Python's own have no nanoseconds."""
    kind = times_as_text(column.type)
    return (column if kind == column.type else column.cast(kind)).to_pylist()


def for_json(cell: object) -> str:
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def _confidences(column: pa.Array) -> pa.Array | None:
    """Confidences have six decimals, which are several times as fast to format as any float."""
    if column.type != pa.float64() or not _MANY <= len(column) < 2**31 // _CONFIDENCE_BYTES:
        return None
    edges = np.empty(len(column) + 1, np.int32)
    text = np.empty(_CONFIDENCE_BYTES * len(column), np.uint8)
    if not write_confidences(column.fill_null(0).to_numpy(), edges, text):
        return None
    cells = pa.StringArray.from_buffers(len(column), pa.py_buffer(edges), pa.py_buffer(text))
    return pc.if_else(column.is_valid(), cells, None) if column.null_count else cells


def as_text(column: pa.Array, decimal: str = ".") -> pa.Array:
    """UUIDs, geometries and other bytes that are not text go as hexadecimal digits."""
    if isinstance(column, pa.ExtensionArray):
        column = decoded(column.storage)
        if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
            return _hexadecimal(column)
    if pa.types.is_fixed_size_binary(column.type):
        return _hexadecimal(column)
    if pa.types.is_nested(column.type):
        cells = python_values(column)
        return pa.array([None if cell is None else json.dumps(cell, default=for_json) for cell in cells], pa.string())
    try:
        cells = _confidences(column) or column.cast(pa.string())
    except pa.ArrowInvalid:
        return _hexadecimal(column)
    if not is_number(column.type) and b"\0" in _bytes(cells).to_pybytes() and "binary" in str(column.type):
        return _hexadecimal(column)
    return pc.replace_substring(cells, ".", ",") if decimal == "," and is_number(column.type) else cells


def _quoted(columns: list[pa.Array], delimiter: str) -> list[pa.Array]:
    special = delimiter + '"\r\n' + "\t" * (delimiter == " ")
    quoted = []
    for cells in columns:
        cells = cells.fill_null("")
        if delimiter == " ":  # Nothing else would hold an empty cell's place.
            cells = pc.if_else(pc.equal(cells, ""), "nan", cells)
        text = _bytes(cells).to_pybytes()
        if any(mark.encode() in text for mark in special):
            wrapped = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
            cells = pc.if_else(pc.match_substring_regex(cells, f"[{re.escape(special)}]"), wrapped, cells)
        quoted.append(cells)
    return quoted


def _lines(columns: list[pa.Array], delimiter: str, end: str) -> pa.Buffer:
    return _bytes(
        pc.binary_join_element_wise(pc.binary_join_element_wise(*_quoted(columns, delimiter), delimiter), end, "")
    )


def _extended(chunk: bytes, columns: list[pa.Array], delimiter: str) -> Array:
    """The lines of ``chunk``, with a cell more from each column of text."""
    texts: list[Array] = [np.frombuffer(_bytes(cells), np.uint8) for cells in columns]
    edges = np.array(
        [np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset) for cells in columns], np.int64
    )
    edges += np.cumsum([0, *map(len, texts[:-1])])[:, None] - edges[:, :1]
    out = np.empty(len(chunk) + sum(map(len, columns)) + sum(map(len, texts)), np.uint8)
    extend_lines(np.frombuffer(chunk, np.uint8), ord(delimiter), edges, np.concatenate(texts), out)
    return out


def _copy_lines(stream: IO[bytes] | gzip.GzipFile, source: TextTable, added: Feed) -> None:
    delimiter, decimal = source.dialect.delimiter, source.notation.decimal

    def parts() -> Iterator[tuple[bytes, pa.RecordBatch]]:
        for chunk in source.chunks():
            yield chunk if chunk.endswith(b"\n") else chunk + source.line_end.encode(), added.take(count_lines(chunk))

    def extended(part: tuple[bytes, pa.RecordBatch]) -> memoryview:
        columns = [as_text(column, decimal) for column in part[1].columns]
        return _extended(part[0], _quoted(columns, delimiter), delimiter).data

    write_behind(stream.write, overlapped(extended, parts()))


def write(path: Path, suffixes: str, content: Content) -> None:
    """UTF-8, in the source's dialect where the suffix allows. A byte-order mark tells Excel, if it came from there."""
    suffix = suffixes.removesuffix(".gz")
    source = content.source
    delimiter = DELIMITERS[suffix]
    end = "\n"
    start = ""
    if isinstance(source, TextTable):
        alike = (
            suffix in source.path.name.lower()
            or suffix == ".txt"
            or (suffix, source.dialect.delimiter) == (".csv", ";")
        )
        delimiter = source.dialect.delimiter if alike and suffix not in (".tsv", ".tab") else delimiter
        end = source.line_end
        marked = (source.has_mark or source.encoding != "utf-8") and content.encoding == "utf-8"
        start = "\N{BOM}" * (marked and delimiter != " ")
    header = source.named or delimiter != " "
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, 0) if suffixes != suffix else file as stream:
        stream.write(start.encode())
        if content.copied and isinstance(source, TextTable) and source.can_be_copied(delimiter):
            names = (*source.names, *content.added.schema.names)
            stream.write(_lines([pa.array([name]) for name in names], delimiter, end) if header else b"")
            return _copy_lines(stream, source, content.added)
        out: Any = stream if content.encoding == "utf-8" else codecs.EncodedFile(stream, "utf-8", content.encoding)
        for batch in content.batches(typed=False):
            names, columns = zip(*flat_columns(batch), strict=True)
            if header:
                out.write(_lines([pa.array([name]) for name in names], delimiter, end))
                header = False
            decimal = source.notation.decimal
            out.write(_lines([c if is_text(c.type) else as_text(c, decimal) for c in columns], delimiter, end))
