"""A folder of files as one table."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from .geometry import crs_agree
from .table import Markers, Table

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def files_below(folder: Path, suffixes: Sequence[str], hidden: tuple[str, ...]) -> list[Path]:
    """The files' paths within the folder, in natural order, less those with a name that starts as in ``hidden``."""
    found = [
        file.relative_to(folder) for file in folder.rglob("*") if file.suffix.lower() in suffixes and file.is_file()
    ]
    found = [name for name in found if not any(part.startswith(hidden) for part in name.parts)]
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(24), name.as_posix()))


def _is_empty(cells: pa.Array) -> bool:
    return bool(cells.is_null(nan_is_null=True).true_count == len(cells))


def _has_values(part: Table, name: str) -> bool:
    return not all(_is_empty(batch[0]) for batch in part.batches([part.names.index(name)]))


def _partition(name: Path) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in name.parent.parts)
    return {key: None if value == _HIVE_NULL else unquote(value) for key, _, value in pairs if value}


def _unified(fields: list[pa.Field]) -> pa.Field:
    return pa.unify_schemas([pa.schema([field]) for field in fields], promote_options="permissive").field(0)


class Folder(Table):
    """The rows of each part in turn, with nulls in the columns that a part lacks.

    Folders named key=value, as Hive makes them, add a column.
    """

    rows: int

    def __init__(self, path: Path, files: list[Path], parts: list[Table]) -> None:
        self.path = path
        self.files = files
        self.parts = parts
        self.rows = sum(part.rows or 0 for part in parts)
        self._keys = list(map(_partition, files))
        self.names = list(dict.fromkeys(chain(*(part.names for part in parts), *self._keys)))
        for part in parts:
            if len(set(part.names)) < len(part.names):
                raise ValueError(
                    f"{part.path} has several columns with one name, so they cannot be matched with others"
                )
        self.own_axes = parts[0].own_axes
        self.refusal = parts[0].refusal
        self.own_metadata = list(dict.fromkeys(chain(*(part.own_metadata for part in parts))))
        self.notes = list(dict.fromkeys(chain(*(part.notes for part in parts))))
        systems = {part.crs: name for part, name in zip(parts, files, strict=True) if part.crs}
        self.crs = next(iter(systems), None)
        if other := next((name for system, name in systems.items() if not crs_agree(self.crs, system)), None):
            raise ValueError(
                f"{next(iter(systems.values()))} and {other} state different coordinate systems (CRS); reproject them"
                " to one, or run each alone"
            )
        self.extensions = {name: kind for part in parts for name, kind in part.extensions.items()}
        self._places = [{name: column for column, name in enumerate(part.names)} for part in parts]
        held = list(zip(self._places, self._keys, strict=True))
        if partial := [name for name in self.names if not all(name in own or name in keys for own, keys in held)]:
            self.notes.append(f"only some parts have {', '.join(partial[:10])}; the others count as empty there")

    def custom_markers(self, column: int) -> Markers | None:
        part = self.parts[0]
        name = self.names[column]
        return part.custom_markers(part.names.index(name)) if name in part.names else None

    def metadata_with(self, others: Sequence[Table]) -> dict[bytes, bytes]:
        return self.parts[0].metadata_with(self.parts[1:])

    def _field(self, name: str) -> pa.Field:
        holders = [part for part, places in zip(self.parts, self._places, strict=True) if name in places]
        if not holders:
            return pa.field(name, pa.string())
        if (
            len({str(part.schema.field(name).type) for part in holders}) > 1
        ):  # Writers guess the type of an empty column.
            holders = [part for part in holders if _has_values(part, name)] or holders[:1]
        try:
            field = _unified([part.schema.field(name) for part in holders])
        except pa.ArrowException:
            kinds = {str(part.schema.field(name).type): part.path.name for part in holders}
            listed = " and ".join(f"{kind} in {file}" for kind, file in kinds.items())
            raise ValueError(f"the parts of {self.path} disagree on the column {name!r}: it holds {listed}") from None
        return field.with_nullable(field.nullable or len(holders) < len(self.parts))

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        schema = pa.schema([self._field(self.names[column]) for column in columns])
        for part, places, keys in zip(self.parts, self._places, self._keys, strict=True):
            stored = [name for name in dict.fromkeys(schema.names) if name in places] or part.names[:1]
            for batch in part.batches([places[name] for name in stored]):
                found = dict(zip(stored, batch.columns, strict=True))
                arrays = []
                for field in schema:
                    cells = found[field.name] if field.name in found else pa.repeat(keys.get(field.name), len(batch))
                    if cells.type != field.type:
                        cells = pa.nulls(len(batch), field.type) if _is_empty(cells) else cells.cast(field.type)
                    arrays.append(cells)
                yield pa.record_batch(arrays, schema=schema)

    def where(self, row: int) -> str:
        for name, part in zip(self.files, self.parts, strict=True):
            if row < (part.rows or 0):
                return f"{name}, {part.where(row)}"
            row -= part.rows or 0
        return super().where(row)
