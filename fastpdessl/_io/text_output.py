"""Write delimited text. Arrow's own writer would put quotes around every cell that is text."""

import gzip
import json
import re
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.overlap import overlapped
from .content import Content, Feed
from .table import decoded, flat_columns, is_number, is_text
from .text import TextTable
from .text_lines import Lines, split_lines

_WORTH_A_TABLE = 10**5
DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t", ".xyz": " ", ".pts": " ", ".dat": " "}


def defused(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Signed numbers are harmless."""
    formula = pc.match_substring_regex(cells, r"^\s*[-=+@\t\r]")
    number = pc.match_substring_regex(cells, r"^[-+][0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?$")
    return pc.if_else(pc.and_not(formula, number), pc.binary_join_element_wise("'", cells, ""), cells)


def _bytes(cells: pa.Array) -> pa.Buffer:
    """All the text of a string array, end to end."""
    _, offsets, data = cells.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return data[first:last] if data else pa.py_buffer(b"")


def _hexadecimal(column: pa.Array) -> pa.Array:
    return pa.array([None if cell is None else cell.hex() for cell in column.to_pylist()], pa.string())


def _plain(cell: object) -> str:
    return cell.hex() if isinstance(cell, bytes) else str(cell)


@cache
def _millionths() -> pa.Array:
    return pa.array(np.arange(10**6 + 1) / 1e6).cast(pa.string())


def _shares(column: pa.Array) -> pa.Array | None:
    """Many confidences are looked up, which is several times as fast as formatting each."""
    if column.type != pa.float64() or column.null_count or len(column) < _WORTH_A_TABLE:
        return None
    values = column.to_numpy()
    steps = np.rint(np.clip(values, 0, 1) * 1e6)
    return _millionths().take(steps.astype(np.int32)) if np.array_equal(steps / 1e6, values) else None


def as_text(column: pa.Array, decimal: str = ".") -> pa.Array:
    """UUIDs, geometries and other bytes that are not text go as hexadecimal digits."""
    if isinstance(column, pa.ExtensionArray):
        column = decoded(column.storage)
        if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
            return _hexadecimal(column)
    if pa.types.is_fixed_size_binary(column.type):
        return _hexadecimal(column)
    if pa.types.is_nested(column.type):
        return pa.array(
            [None if cell is None else json.dumps(cell, default=_plain) for cell in column.to_pylist()], pa.string()
        )
    try:
        cells = _shares(column) or column.cast(pa.string())
    except pa.ArrowInvalid:
        return _hexadecimal(column)
    if not is_number(column.type) and b"\0" in _bytes(cells).to_pybytes() and "binary" in str(column.type):
        return _hexadecimal(column)
    return pc.replace_substring(cells, ".", ",") if decimal == "," and is_number(column.type) else cells


def _quoted(columns: list[pa.Array], delimiter: str) -> list[pa.Array]:
    special, quoted = delimiter + '"\r\n' + "\t" * (delimiter == " "), []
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


def _copy_lines(stream: IO[bytes] | gzip.GzipFile, lines: Lines, added: Feed, end: str) -> None:
    def joined(part: tuple[pa.Array, pa.RecordBatch]) -> pa.Buffer:
        columns = _quoted(list(map(as_text, part[1].columns)), lines.delimiter)
        return _bytes(pc.binary_join_element_wise(part[0], *columns, lines.delimiter))

    parts = ((rows, added.take(len(rows))) for rows in map(split_lines, lines.chunks()))
    for text in overlapped(joined, parts, pa.cpu_count()):
        stream.write(text)
        stream.write(end.encode())


def write(path: Path, suffixes: str, content: Content) -> None:
    """UTF-8, in the source's dialect where the suffix allows. A byte-order mark tells Excel, if it came from there."""
    suffix, source = suffixes.removesuffix(".gz"), content.source
    delimiter, end, start = DELIMITERS[suffix], "\n", ""
    if isinstance(source, TextTable):
        alike = (
            suffix in source.path.name.lower()
            or suffix == ".txt"
            or (suffix, source.dialect.delimiter) == (".csv", ";")
        )
        delimiter = source.dialect.delimiter if alike and suffix not in (".tsv", ".tab") else delimiter
        end, start = source.line_end, "" if source.encoding == "utf-8" or delimiter == " " else "\N{BOM}"
    header = source.named or delimiter != " "
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, 0) if suffixes != suffix else file as stream:
        stream.write(start.encode())
        if content.copied and isinstance(source, TextTable) and source.lines and source.lines.delimiter == delimiter:
            stream.write(
                _lines([pa.array([name]) for name in (*source.names, *content.added.schema.names)], delimiter, end)
            )
            _copy_lines(stream, source.lines, content.added, end)
            return
        for batch in content.batches(typed=False):
            names, columns = zip(*flat_columns(batch), strict=True)
            if header:
                stream.write(_lines([pa.array([name]) for name in names], delimiter, end))
                header = False
            decimal = source.notation.decimal
            stream.write(_lines([c if is_text(c.type) else as_text(c, decimal) for c in columns], delimiter, end))
