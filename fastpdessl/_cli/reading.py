"""The first pass over an input: its coordinates and its labels."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from .._base.types import Array
from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import Table
from . import console
from .marks import Marks


def open_table(path: Path, options: TextOptions) -> Table:
    table = formats.open_table(path, options)
    for note in table.notes:
        console.say(f"{path}: {note}")
    return table


def scan(table: Table, columns: Sequence[int], marks: Marks | None) -> Iterator[Array]:
    """The numbers in ``columns``, a batch at a time, while ``marks`` gathers its column."""
    start = 0
    for batch in table.batches([*columns, *([marks.column] if marks else [])]):
        yield table.points(batch.select(range(len(columns))), columns, start)
        start += len(batch)
        if marks:
            marks.add(batch.column(len(columns)))
