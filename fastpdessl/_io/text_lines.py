"""The quick way through a text file whose lines are plain rows: parse numbers once, and copy lines as bytes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._base.overlap import overlapped
from .table import positional_names

_CHUNK = 2**22


class NotPlain(Exception):
    """The file needs the careful reader."""


@dataclass(frozen=True)
class Lines:
    """The rows of an uncompressed UTF-8 file, from the byte ``start``."""

    path: Path
    start: int
    delimiter: str
    width: int

    def chunks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(self.start)
            while chunk := file.read(_CHUNK):
                if (end := chunk.rfind(b"\n") + 1) and len(chunk) == _CHUNK:
                    file.seek(end - _CHUNK, 1)
                    chunk = chunk[:end]
                elif len(chunk) == _CHUNK:
                    raise NotPlain
                yield chunk

    def parsed(self, numeric: Sequence[int], others: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names = positional_names(self.width)
        types = {names[c]: pa.float64() for c in numeric} | {names[c]: pa.string() for c in others}
        options = (
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_CHUNK + 1),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[], check_utf8=False
            ),
        )

        def parse(chunk: bytes) -> pa.RecordBatch:
            if b'"' in chunk or (b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n")):
                raise NotPlain
            try:
                table = pyarrow.csv.read_csv(pa.py_buffer(chunk), *options)
            except pa.ArrowInvalid:
                raise NotPlain from None
            return table.select([names[c] for c in (*numeric, *others)]).combine_chunks().to_batches()[0]

        return overlapped(parse, self.chunks(), pa.cpu_count())


def split_lines(chunk: bytes) -> pa.Array:
    """Each line with the line end that comes before it, so that together they need no gaps. The first has none."""
    data = np.frombuffer(chunk, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    ends -= data[ends - 1] == ord("\r")
    edges = np.r_[0, ends, [len(chunk)] * (not chunk.endswith(b"\n"))].astype(np.int32)
    return pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), pa.py_buffer(chunk))
