"""JSON Lines: one object a line, read by Arrow a few megabytes at a time."""

import gzip
import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.json

from . import encoding
from .content import Content, Feed
from .dialect import TextOptions
from .table import Table, times_as_text
from .text_output import for_json, python_values

_CHUNK = 2**23


class JsonLinesTable(Table):
    """A first pass finds the keys and their types. Dates stay text."""

    rows: int

    def __init__(self, path: Path, options: TextOptions) -> None:
        self.path = path
        self._encoding = options.encoding or encoding.detect(path)
        self.rows = 0
        self.schema = pa.schema([])
        for lines in self.chunks():
            found = pa.schema(times_as_text(pa.struct(self._parsed(lines, self.rows, None).schema)))
            try:
                self.schema = pa.unify_schemas([self.schema, found], promote_options="permissive")
            except pa.ArrowException as error:
                raise ValueError(f"{path}: a key changes its type after row {self.rows:,} ({error})") from None
            self.rows += len(lines)
        self.names = self.schema.names
        if not self.names:
            raise ValueError(f"{path} is empty")

    def chunks(self) -> Iterator[list[str]]:
        """The lines that are not blank."""
        with encoding.open_text(self.path, self._encoding) as stream:
            while lines := stream.readlines(_CHUNK):
                if lines := [kept for line in lines if (kept := line.strip(" \t\r\n\x1a\x1e\N{BOM}"))]:
                    yield lines

    def _parsed(self, lines: list[str], start: int, schema: pa.Schema | None) -> pa.Table:
        for row, line in enumerate(lines, start + 1):
            if line[0] + line[-1] != "{}":
                raise ValueError(f"{self.path}, row {row}: each line must be one whole JSON object")
        data = "\n".join(lines).encode()
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=min(len(data) + 1, 2**31 - 1))
        try:
            table = pyarrow.json.read_json(pa.BufferReader(data), reading, pyarrow.json.ParseOptions(schema))
        except pa.ArrowInvalid as error:
            cause = re.sub(r"row (\d+)", lambda row: f"row {start + int(row[1]) + 1}", str(error))
            raise ValueError(f"{self.path}: {cause}") from None
        if len(table) != len(lines):
            raise ValueError(f"{self.path}: each line must be one whole JSON object, and some hold more or less")
        return table

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        start = 0
        for lines in self.chunks():
            table = self._parsed(lines, start, self.schema).select([self.names[column] for column in columns])
            yield table.combine_chunks().to_batches()[0]
            start += len(lines)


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
            yield encode(finite(row))


def _extended(source: JsonLinesTable, added: Feed) -> Iterator[str]:
    """Each line as it was written, with more keys."""
    for lines in source.chunks():
        for line, more in zip(lines, _objects(added.take(len(lines))), strict=True):
            yield line[:-1] + "," * bool(line[1:-1].strip()) + more[1:]


def write(path: Path, suffix: str, content: Content) -> None:
    if content.copied and isinstance(content.source, JsonLinesTable):
        lines = _extended(content.source, content.added)
    else:
        lines = chain.from_iterable(map(_objects, content.batches(typed=True)))
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, 0) if suffix.endswith(".gz") else file as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
