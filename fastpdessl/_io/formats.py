"""Choose a reader or a writer by a file's name. Each format's library is imported only when it is needed."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from . import numpy_files, parquet, text_output
from .dialect import TextOptions
from .table import Table
from .text import TextTable

LAS = (".las", ".laz")
TEXT = (*text_output.DELIMITERS, *(f"{suffix}.gz" for suffix in text_output.DELIMITERS))


def open_table(path: Path, options: TextOptions) -> Table:
    """A file with any other suffix is read as text."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return parquet.ParquetFolder(path)
    if not path.is_file():
        raise ValueError(
            f"{path} is not a regular file, and must be read twice" if path.exists() else f"{path}: no such file"
        )
    if suffix in LAS:
        from .las import LasTable

        return LasTable(path)
    if suffix in parquet.SUFFIXES:
        return parquet.ParquetTable(path)
    if suffix in (".npy", ".npz"):
        return numpy_files.NpyTable(path) if suffix == ".npy" else numpy_files.NpzTable(path)
    return TextTable(path, options)


def output_format(path: Path) -> str:
    known = (*TEXT, *parquet.SUFFIXES, ".npy", ".npz", *LAS)
    if suffix := next((suffix for suffix in known if path.name.lower().endswith(suffix)), None):
        return suffix
    raise ValueError(
        f"cannot tell the format of {path}: end it in .csv, .tsv, .xyz, .csv.gz, .parquet, .npy, .npz, .las or .laz"
    )


def all_columns(source: Table, typed: bool) -> Iterator[pa.RecordBatch]:
    """Every column. If they must be ``typed``, a first pass over a text file finds which hold numbers."""
    columns, notation = range(len(source.names)), source.notation
    if typed and (twice := [name for name in source.names if source.names.count(name) > 1]):
        raise ValueError(f"{source.path} has several columns called {twice[0]!r}, which only text output can keep")
    if not (typed and isinstance(source, TextTable)):
        yield from source.batches(columns)
        return
    kinds = [0] * len(columns)
    for batch in source.batches(columns):
        kinds = [max(kind, notation.kind(cells)) for kind, cells in zip(kinds, batch.columns, strict=True)]
    for batch in source.batches(columns):
        yield pa.record_batch(list(map(notation.typed, batch.columns, kinds)), source.names)


def write(path: Path, suffix: str, source: Table, batches: Iterable[pa.RecordBatch]) -> None:
    """Write any format but LAS."""
    if suffix in TEXT:
        text_output.write(path, suffix, source, batches)
    elif suffix in parquet.SUFFIXES:
        parquet.write(path, batches)
    else:
        numpy_files.write(path, suffix, source, batches)
