"""The sheet of suggestions: rows to label, which comes back as a file of labels."""

import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from .._base.types import Array
from .._io import formats
from .._io.content import Content, Feed
from .._io.dialect import TextOptions
from .._io.table import Table, decoded, holds_vectors, is_text, plain
from .._io.text_output import defused
from . import columns
from .marks import Marks

if TYPE_CHECKING:
    from .job import Job

_OWN = ("row", "prediction", "label")
_MOST_COLUMNS, _MOST_TRIED = 24, 200
_MOST_AXES = 100  # More coordinates are those of an embedding, and mean nothing to a person.
_LARGEST = 2**24  # Bytes. No sheet is larger.


def is_sheet(table: Table) -> bool:
    names = list(map(plain, table.names))
    return table.named and names[0] == "row" and set(_OWN) <= set(names)


def can_be_sheet(path: Path) -> bool:
    """A sheet needs empty cells to fill in."""
    kinds = (kind for kind in formats.FORMATS if kind.write and kind.holds_text and kind.name not in ("NPY", "NPZ"))
    return any(formats.suffix_of(path, kind) for kind in kinds)


def _filled_cells(table: Table, *, as_sheet: bool) -> int:
    """A person may rename the column of labels, or type beside it."""
    names = list(map(plain, table.names))
    if not as_sheet and not (is_sheet(table) and names.index("label") > names.index("prediction")):
        return 0
    typed = range(names.index("prediction") + 1, len(names)) if "prediction" in names else ()
    own = {column for column in (*typed, columns.usual_label_column(table)) if column is not None}
    return sum(len(Marks(table, column, ()).gathered().rows) for column in own)


def require_unfilled(path: Path, *, as_sheet: bool) -> None:
    """Refuse to replace a person's labels. A file that another output replaces counts only if it is plainly a sheet."""
    if not (path.is_file() and can_be_sheet(path) and 0 < path.stat().st_size < (np.inf if as_sheet else _LARGEST)):
        return
    try:
        count = _filled_cells(formats.open_table(path, TextOptions()), as_sheet=as_sheet)
    except (ValueError, OSError, EOFError, zlib.error, pa.ArrowException) as error:
        if as_sheet:
            raise ValueError(f"{path} exists, and may hold labels ({error}); remove it, or name a new sheet") from None
        return
    if count:
        raise ValueError(
            f"{path} holds {count:,} label(s), and is never replaced; give it with --labels, and name a new file"
        )


def _short_columns(job: "Job", label: int | None) -> list[int]:
    """The columns that help a person to recognise a row. In a scan, those are the coordinates."""
    if job.is_scan:
        return job.coords
    hidden = {label, *(job.coords if len(job.coords) > _MOST_AXES else ())}
    return [column for column in range(len(job.table.names)) if column not in hidden][:_MOST_TRIED]


def write_sheet(job: "Job", rows: Array, predictions: pa.Array, label: int | None) -> None:
    """``rows`` are the cloud's. ``label`` is the input's column of labels, if it has one."""
    assert job.outputs.sheet
    in_file, typed = job.file_rows(rows), formats.output_format(job.outputs.sheet_name).typed
    sheet = {"row": pa.array(in_file)}
    if len(job.coords) < job.cloud.dimension <= 3:
        sheet |= dict(zip("xyz", map(pa.array, job.cloud.take(rows).T), strict=False))
    if len(rows) and (shown := _short_columns(job, label)):
        batch, further_axes = job.table.take(in_file, shown), {job.table.names[column] for column in job.coords[3:]}
        for column, cells in zip(shown, map(decoded, batch.columns), strict=True):
            name = job.table.names[column]
            short = not (holds_vectors(cells) or pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type))
            if short and typed and column in job.coords and is_text(cells.type):
                cells = pa.array(job.table.floats(cells, column, in_file))
            if short and (len(sheet.keys() - further_axes) <= _MOST_COLUMNS or column in job.coords):
                sheet[f"{name}_input" if plain(name) in _OWN or name in sheet else name] = cells
    if is_text(predictions.type) and not typed:
        predictions = defused(predictions)
    sheet |= {"prediction": predictions, "label": pa.nulls(len(rows), predictions.type)}
    content = Content(job.table, Feed([pa.record_batch(sheet)]), copied=False)
    formats.write(job.outputs.sheet, job.outputs.sheet_name, content)
    job.watch.lap("suggest")
