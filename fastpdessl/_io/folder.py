"""A folder of files as one table."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from .table import Table


def files_below(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """Their paths within the folder, in natural order. Names that start with . or _ are a writer's own."""
    found = [
        file.relative_to(folder) for file in folder.rglob("*") if file.suffix.lower() in suffixes and file.is_file()
    ]
    found = [name for name in found if not any(part.startswith((".", "_")) for part in name.parts)]
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(24), name.as_posix()))


class Folder(Table):
    """The rows of each part in turn. Folders named key=value, as Hive makes them, add a column."""

    rows: int

    def __init__(self, path: Path, files: list[Path], parts: list[Table]) -> None:
        self.path, self.files, self.parts = path, files, parts
        self.rows = sum(part.rows or 0 for part in parts)
        own = parts[0].names
        self._keys = [
            {
                key: unquote(value)
                for key, _, value in (p.partition("=") for p in name.parent.parts)
                if value and key not in own
            }
            for name in files
        ]
        self.names = [*own, *self._keys[0]]
        for part, keys in zip(self.parts, self._keys, strict=True):
            if [*part.names, *keys] != self.names:
                raise ValueError(
                    f"{part.path} has the columns {[*part.names, *keys]}, but the first file has {self.names}"
                )

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        own = len(self.parts[0].names)
        stored = [column for column in columns if column < own]
        schemas = [part.schema for part in self.parts]
        # A file with no labels may give their column no type, or another than its neighbours do.
        common = pa.unify_schemas(
            [pa.schema([s.field(c) for c in set(stored)]) for s in schemas], promote_options="permissive"
        )
        schema = pa.schema([common.field(self.names[c]) for c in stored], schemas[0].metadata)
        for part, keys in zip(self.parts, self._keys, strict=True):
            for batch in part.batches(stored):
                batch = batch.cast(schema)
                for place, column in enumerate(columns):
                    if column >= own:
                        batch = batch.add_column(
                            place, self.names[column], pa.repeat(keys[self.names[column]], len(batch))
                        )
                yield batch

    def where(self, row: int) -> str:
        for name, part in zip(self.files, self.parts, strict=True):
            if row < (part.rows or 0):
                return f"{name}, {part.where(row)}"
            row -= part.rows or 0
        return super().where(row)
