"""JSON Lines: one object a line, read a few megabytes at a time."""

import gzip
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.json

from . import encoding
from .content import Content, Feed
from .dialect import TextOptions
from .json_types import Survey, by_key, column
from .limits import check_columns, too_deep
from .table import Table
from .text_output import for_json, python_values

_CHUNK = 2**22
_BLANK = " \t\r\n\x1a\x1e\N{BOM}"


class JsonLinesTable(Table):
    """A first pass finds the keys and what they hold. After that only the keys that are asked for are parsed."""

    rows: int

    def __init__(self, path: Path, options: TextOptions) -> None:
        self.path = path
        self._encoding = options.encoding or "utf-8"
        self.rows = 0
        surveys: dict[str, Survey] = defaultdict(Survey)
        for lines in self.chunks():
            encoding.check_start(path, self._encoding, lines[0][:8])
            try:
                for key, values in by_key(self._objects(lines, self.rows)).items():
                    surveys[key].add(values)
                    check_columns(path, len(surveys))
            except RecursionError:
                raise too_deep(path) from None
            self.rows += len(lines)
        self.names = list(surveys)
        self._surveys = list(surveys.values())
        if not self.names:
            raise ValueError(f"{path} is empty")

    def chunks(self) -> Iterator[list[str]]:
        """The lines that are not blank."""
        with encoding.open_text(self.path, self._encoding) as stream:
            while lines := stream.readlines(_CHUNK):
                if lines := [kept for line in lines if (kept := line.strip(_BLANK))]:
                    yield lines

    def where(self, row: int) -> str:
        with encoding.open_text(self.path, self._encoding) as stream:
            filled = (number for number, line in enumerate(stream, 1) if line.strip(_BLANK))
            return f"line {next(islice(filled, row, None), '?')} (row {row + 1})"

    def _objects(self, lines: list[str], start: int) -> Iterator[dict[str, Any]]:
        decode = json.JSONDecoder(strict=False).raw_decode
        for row, line in enumerate(lines, start):
            try:
                found, end = decode(line)
                if end < len(line) or type(found) is not dict:
                    raise ValueError("this one holds more, or something else")
            except ValueError as error:
                cause = (
                    f"{error.msg.removesuffix(' at').lower()} at character {error.pos + 1}"
                    if isinstance(error, json.JSONDecodeError)
                    else error
                )
                raise ValueError(
                    f"{self.path}, {self.where(row)}: each line must be one whole JSON object: {cause}"
                ) from None
            yield found

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        kinds = {self.names[number]: self._surveys[number].arrow_type() for number in columns}
        start = 0
        for lines in self.chunks():
            if (found := _by_arrow(lines, kinds)) is None:
                objects = list(self._objects(lines, start))
                found = {key: column(key, [each.get(key) for each in objects], kind) for key, kind in kinds.items()}
            names = [self.names[number] for number in columns]
            yield pa.record_batch([found[name] for name in names], names)
            start += len(lines)


def _by_arrow(lines: list[str], kinds: dict[str, pa.DataType | None]) -> dict[str, pa.Array] | None:
    """Arrow parses several times as fast as Python, but refuses some lines that Python writes."""
    if any(kind is None for kind in kinds.values()):
        return None
    data = "\n".join(lines).encode()
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=min(len(data) + 1, 2**31 - 1))
    try:
        parsing = pyarrow.json.ParseOptions(pa.schema(kinds), unexpected_field_behavior="ignore")
        table = pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)
        table.validate(full=True)
    except pa.ArrowException:
        return None
    return {key: table[key].combine_chunks() for key in kinds}


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _objects(batch: pa.RecordBatch) -> Iterator[str]:
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=for_json).encode
    names = batch.schema.names
    for cells in zip(*map(python_values, batch.columns), strict=True):
        row = dict(zip(names, cells, strict=True))
        try:
            yield encode(row)
        except ValueError:
            if "Infinity" in json.dumps(row, default=for_json):
                raise ValueError("JSON has no infinity, which the input holds; write CSV or Parquet") from None
            yield encode(finite(row))


def _extended(source: JsonLinesTable, added: Feed) -> Iterator[str]:
    """Each line as it was written, with more keys."""
    for lines in source.chunks():
        for line, more in zip(lines, _objects(added.take(len(lines))), strict=True):
            yield line[:-1] + "," * bool(line[1:-1].strip()) + more[1:]


def write_json_lines(path: Path, suffix: str, content: Content) -> None:
    if content.copied and isinstance(content.source, JsonLinesTable):
        lines = _extended(content.source, content.added)
    else:
        lines = chain.from_iterable(map(_objects, content.batches(typed=True)))
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, 0) if suffix.endswith(".gz") else file as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
