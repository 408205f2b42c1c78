"""The sheet of suggestions: rows to label, which comes back as a file of labels."""

import pyarrow as pa

from .._base.types import Array
from .._io import formats
from .._io.content import Content, Feed
from .._io.table import Table, decoded, holds_vectors, plain
from .job import Job

_OWN = ("row", "prediction", "label")
_MOST_COLUMNS = 24


def is_sheet(table: Table) -> bool:
    names = list(map(plain, table.names))
    return table.named and names[0] == "row" and set(_OWN) <= set(names)


def _short_columns(job: Job, label: int | None) -> list[int]:
    """Those that help to recognise a row. Of a scan, that is where it is."""
    if job.is_scan:
        return job.coords
    hidden = {label, *(job.coords if job.cloud.dimension > 3 else ())}
    return [column for column in range(len(job.table.names)) if column not in hidden]


def write_sheet(job: Job, rows: Array, predictions: pa.Array, label: int | None) -> None:
    """``rows`` are the cloud's. ``label`` is the input's column of labels, if it has one."""
    assert job.outputs.sheet
    in_file = job.file_rows(rows)
    sheet = {"row": pa.array(in_file)}
    if len(job.coords) < job.cloud.dimension <= 3:
        sheet |= dict(zip("xyz", map(pa.array, job.cloud.take(rows).T), strict=False))
    if len(rows) and (shown := _short_columns(job, label)):
        batch = job.table.take(in_file, shown)
        for name, cells in zip(batch.schema.names, map(decoded, batch.columns), strict=True):
            short = not (holds_vectors(cells) or pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type))
            if short and (len(sheet) <= _MOST_COLUMNS or name.strip() in job.columns):
                sheet[f"{name}_input" if plain(name) in _OWN or name in sheet else name] = cells
    sheet |= {"prediction": predictions, "label": pa.nulls(len(rows), predictions.type)}
    content = Content(job.table, Feed([pa.record_batch(sheet)]), copied=False)
    formats.write(job.outputs.sheet, job.outputs.sheet_name, content)
    job.watch.lap("suggest")
