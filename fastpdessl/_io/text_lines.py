"""The quick way through a text file whose lines are plain rows: parse numbers once, and copy lines as bytes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._base.overlap import overlapped
from .table import positional_names
from .text_kernels import SKIPPED, parse_lines

_CHUNK = 2**22
_WORTH_A_KERNEL = 2**21  # Arrow reads fewer bytes sooner than a kernel loads.


class NotPlain(Exception):
    """The file needs the careful reader."""


@dataclass(frozen=True)
class Lines:
    """The rows of an uncompressed UTF-8 file, from the byte ``start``."""

    path: Path
    start: int
    delimiter: str
    width: int

    def chunks(self) -> Iterator[bytearray]:
        """Whole lines. Only the last chunk may lack its line end."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            while size := file.readinto(chunk := bytearray(_CHUNK)):
                if size == _CHUNK:
                    if not (size := chunk.rfind(b"\n") + 1):
                        raise NotPlain
                    file.seek(size - _CHUNK, 1)
                del chunk[size:]
                yield chunk

    def _short_decimals(
        self, chunk: bytearray, numeric: Sequence[int], others: Sequence[int], gaps: bool
    ) -> pa.RecordBatch | None:
        """Instruments write a few decimals, and those are read several times as fast as any float."""
        columns = [*numeric, *others]
        if not chunk.endswith(b"\n") or len(set(columns)) < len(columns) or self.delimiter in "0123456789.-":
            return None
        rows = count_lines(chunk)
        roles = np.full(self.width, SKIPPED)
        if rows * self.width > len(chunk):
            return None
        roles[columns] = np.r_[np.arange(len(numeric)), ~np.arange(len(others))]
        numbers = np.empty((len(numeric), rows))
        edges = np.zeros((len(others), rows + 1), np.int32)
        texts = np.empty((len(others), len(chunk)), np.uint8)
        if not parse_lines(np.frombuffer(chunk, np.uint8), ord(self.delimiter), gaps, roles, numbers, edges, texts):
            return None
        cells = [
            pa.StringArray.from_buffers(rows, pa.py_buffer(edge), pa.py_buffer(text[: edge[-1]].copy()))
            for edge, text in zip(edges, texts, strict=True)
        ]
        names = positional_names(self.width)
        return pa.record_batch([*map(pa.array, numbers), *cells], [names[column] for column in columns])

    def parsed(self, numeric: Sequence[int], others: Sequence[int], *, gaps: bool) -> Iterator[pa.RecordBatch]:
        """Cells may lack their numbers only if ``gaps`` are allowed."""
        gaps &= self.width > 1
        names = positional_names(self.width)
        types = {names[c]: pa.float64() for c in numeric} | {names[c]: pa.string() for c in others}
        options = (
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_CHUNK + 1),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=None if gaps else [], check_utf8=False
            ),
        )

        def parse(chunk: bytearray) -> pa.RecordBatch:
            if b'"' in chunk or (b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n")):
                raise NotPlain
            try:
                chunk.isascii() or chunk.decode()
            except UnicodeError:
                raise NotPlain from None
            if len(chunk) >= _WORTH_A_KERNEL and (batch := self._short_decimals(chunk, numeric, others, gaps)):
                return batch
            try:
                table = pyarrow.csv.read_csv(pa.py_buffer(chunk), *options)
            except pa.ArrowInvalid:
                raise NotPlain from None
            if gaps and (b"\n\n" in chunk or b"\n\r\n" in chunk or chunk[0] in b"\r\n"):  # Such a line is no row.
                raise NotPlain
            return table.select([names[c] for c in (*numeric, *others)]).combine_chunks().to_batches()[0]

        return overlapped(parse, self.chunks(), pa.cpu_count())


def count_lines(chunk: bytearray) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
