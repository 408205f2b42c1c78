"""Write the rows to label next, with the columns that a person can recognise them by."""

import pyarrow as pa

from .._base.types import Array
from .._gate.names import plain
from .._io import formats
from .._io.content import Content, Feed
from .._io.table import decoded, holds_vectors, is_text
from .._io.text_output import defused
from .job import Job
from .sheet import OWN

_MOST_COLUMNS, _MOST_TRIED = 24, 200
_MOST_AXES = 100  # More coordinates are those of an embedding, and mean nothing to a person.


def _short_columns(job: Job, label: int | None) -> list[int]:
    """The columns that help a person to recognise a row. In a scan, those are the coordinates."""
    if job.is_scan:
        return job.coords
    hidden = {label, *(job.coords if len(job.coords) > _MOST_AXES else ())}
    return [column for column in range(len(job.table.names)) if column not in hidden][:_MOST_TRIED]


def write_sheet(job: Job, rows: Array, predictions: pa.Array, label: int | None) -> None:
    """``rows`` are the cloud's. ``label`` is the input's column of labels, if it has one."""
    assert job.outputs.sheet
    in_file, typed = job.file_rows(rows), formats.output_format(job.outputs.sheet_name).typed
    sheet = {"row": pa.array(job.row_numbers(in_file))}
    if len(job.coords) < job.cloud.dimension <= 3:
        sheet |= dict(zip("xyz", map(pa.array, job.cloud.take(rows).T), strict=False))
    if len(rows) and (shown := _short_columns(job, label)):
        batch, further_axes = job.table.take(in_file, shown), {job.table.names[column] for column in job.coords[3:]}
        for column, cells in zip(shown, map(decoded, batch.columns), strict=True):
            name = job.table.names[column]
            short = not (holds_vectors(cells) or pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type))
            short &= name not in job.table.extensions
            if short and typed and column in job.coords and is_text(cells.type):
                cells = pa.array(job.table.floats(cells, column, in_file))
            if short and (len(sheet.keys() - further_axes) <= _MOST_COLUMNS or column in job.coords):
                sheet[f"{name}_input" if plain(name) in OWN or name in sheet else name] = cells
    sheet |= {"prediction": predictions, "label": pa.nulls(len(rows), predictions.type)}
    if not typed:
        names = defused(pa.array(list(sheet))).to_pylist()
        sheet = dict(
            zip(names, (defused(cells) if is_text(cells.type) else cells for cells in sheet.values()), strict=True)
        )
    content = Content(job.table, Feed([pa.record_batch(sheet)]), copied=False, encoding=job.outputs.sheet_encoding)
    formats.write(job.outputs.sheet, job.outputs.sheet_name, content)
    job.watch.lap("suggest")
