"""A model's answers as a command writes them: as columns, on a grid, on a sheet of suggestions and as a picture."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from .._core import checks, scalars
from .._core.checks import frozen
from .._core.clouds import ArrayCloud, Block, Cloud
from .._core.conventions import plain
from .._core.types import Array
from .._density.bspline import MAX_GRID_POINTS
from .._density.parts import Parts
from .._learn.feature_spaces import globe
from .._learn.feature_spaces.globe import Sphere, Stereographic
from .._learn.feature_spaces.shape import Shape
from .._learn.fit import ColumnFits, Fit
from .._learn.model import Model
from .._learn.predictors import Predictor
from .._learn.results import winners_and_confidence
from . import console, formats
from .formats.table import BATCH_ROWS, Content, Feed, decoded, holds_vectors, is_number, is_text
from .formats.text_output import defused
from .job import Addition, Job
from .outputs import OWN, Outputs

_MOST_COLUMNS, _MOST_TRIED = 24, 200
_MOST_AXES = 100  # More coordinates are those of an embedding, and mean nothing to a person.


def to_numpy(classes: pa.Array, typed: pa.Array) -> Array:
    """Numbers in a text file are kept as numbers, if those print as the file wrote them."""
    if is_text(classes.type) and typed.cast(pa.string()).equals(classes):
        classes = typed
    if is_text(classes.type):
        return np.array(classes.to_pylist())
    if pa.types.is_integer(classes.type) or pa.types.is_floating(classes.type) or pa.types.is_boolean(classes.type):
        return classes.to_numpy(zero_copy_only=False)
    return np.fromiter(classes.to_pylist(), object, len(classes))


def to_arrow(classes: Array) -> pa.Array:
    """A column has one type, so classes of several types become text."""
    if classes.dtype.kind not in "OSU":
        return pa.array(classes)
    names = classes.tolist()
    if len(set(map(type, names))) == 1 and not isinstance(names[0], tuple):
        return pa.array(names)
    texts = list(map(str, names))
    return pa.array(texts if len(set(texts)) == len(texts) else list(map(repr, names)))


def check_grid(size: int, d: int, outputs: Outputs) -> None:
    if d > 3:
        raise ValueError(f"--grid needs 1 to 3 coordinates, not {d}")
    if scalars.whole(size, "--grid", 2) ** d > MAX_GRID_POINTS:
        raise ValueError(f"--grid {size} makes {size**d:,} points in {d}-D, and the limit is {MAX_GRID_POINTS:,}")
    if outputs.to_folder or outputs.format.scan:
        raise ValueError("a grid goes to one text, Parquet or NumPy file")


def map_bounds(cloud: Cloud, bounds: Any, longitude: int | None) -> Array:
    """The given bounds, or those of the points less far outliers. On the globe, ``longitude`` is that column."""
    if longitude is not None:
        return globe.extent(cloud, longitude) if bounds is None else globe.box(bounds, longitude)
    return Parts.of(cloud).bounds if bounds is None else checks.box(bounds, cloud.dimension)


def _batches(box: Array, size: int, axes: list[str], addition: Addition) -> Iterator[pa.RecordBatch]:
    """The first axis varies slowest."""
    ticks = [np.linspace(low, high, size) for low, high in box]
    total = size ** len(ticks)
    for start in range(0, total, BATCH_ROWS):
        index = np.unravel_index(np.arange(start, min(start + BATCH_ROWS, total)), [size] * len(ticks))
        points = [axis[i] for axis, i in zip(ticks, index, strict=True)]
        added = addition.compute(Block(start, frozen(np.column_stack(points))))
        yield pa.record_batch([*points, *added], axes + addition.names)


def write_grid(job: Job, box: Array, size: int, addition: Addition) -> None:
    check_grid(size, len(box), job.outputs)  # One column may have held all the coordinates.
    feed = Feed(console.progress(_batches(box, size, job.axes, addition), "write", size ** len(box)))
    formats.write(job.outputs.main, job.outputs.name, Content(job.table, feed, copied=False))
    job.watch.lap("write")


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


def _values(predictors: list[Any], block: Block) -> list[pa.Array]:
    return [pa.array(column) for predictor in predictors for column in predictor.values(block.points, block.start).T]


def _classes(model: Model, predictor: Predictor, classes: pa.Array, block: Block) -> list[pa.Array]:
    winners, confidence = winners_and_confidence(model, predictor, len(classes), block)
    return [classes.take(winners), pa.array(confidence.round(6))]


def _as_codes(job: Job, names: pa.Array, highest: int) -> pa.Array:
    from .formats.las.writer import class_codes, stated_codes

    earlier = stated_codes(job.outputs.name) or stated_codes(job.table.path)
    codes, others = class_codes(names.to_pylist(), highest if job.outputs.classification else 255, earlier)
    gone = {name: code for name, code in earlier.items() if code not in codes}
    job.metadata = {"codes": json.dumps(gone | dict(zip(names.to_pylist(), codes, strict=True)), ensure_ascii=False)}
    pairs = [
        f"{name} = {code}" + " (a free code)" * (name in others)
        for name, code in zip(names.to_pylist(), codes, strict=True)
    ]
    console.note(f"LAS holds classes as codes: {', '.join(pairs)}")
    return pa.array(codes)


def for_output(job: Job, classes: pa.Array | None, typed: pa.Array | None) -> pa.Array | None:
    """The classes as the output will hold them. ``typed`` has numbers where ``classes`` may have their text."""
    kind = job.outputs.format
    if classes is None or typed is None:
        if job.outputs.classification:
            raise ValueError("--write-classification is for classes, and these labels are values; see --task")
        return None
    if not kind.typed:
        return defused(classes) if is_text(classes.type) else classes
    if kind.highest_class and is_text(typed.type):
        typed = _as_codes(job, typed, kind.highest_class(job.table))
    if not (kind.holds_text or is_number(typed.type)):
        raise ValueError(
            f"{kind.name} holds only numbers, so it cannot hold the class {typed[0].as_py()!r}; write CSV or Parquet"
        )
    if job.outputs.classification and kind.highest_class:
        highest = kind.highest_class(job.table)
        if wrong := [code for code in typed.to_pylist() if code not in range(highest + 1)]:
            raise ValueError(
                f"the classification field of this point format holds 0 to {highest}, and not the class {wrong[0]}"
            )
    return typed


def check_flags(job: Job, arguments: Namespace, *, classes: bool) -> None:
    if arguments.std and classes:
        raise ValueError("--std is for values, and these labels are classes, which get a confidence; see --task")
    if arguments.grid:
        check_grid(arguments.grid, job.cloud.dimension, job.outputs)


def _names(model: Model, *kinds: str) -> list[str]:
    """Several columns of values are told apart by their labels' names, or by numbers."""
    reports = model.report.get("columns", ())
    endings = [f"_{report.get('label', number)}" for number, report in enumerate(reports, 1)] or [""]
    return [kind + ending for kind in kinds for ending in endings]


def _in_feature_space(model: Model, points: Array) -> Array:
    return frozen(model.space.apply(ArrayCloud(points)).whole())


def _on_grid(model: Model, addition: Addition, block: Block) -> Sequence[pa.Array]:
    return addition.compute(Block(0, _in_feature_space(model, block.points)))


def _map_bounds(job: Job, arguments: Namespace, model: Model) -> Array:
    on_globe = isinstance(model.space, Sphere | Stereographic)
    return map_bounds(job.cloud, arguments.bounds, int(getattr(model.space, "swapped", 0)) if on_globe else None)


def write(
    job: Job,
    arguments: Namespace,
    cloud: Cloud,
    model: Model,
    classes: pa.Array | None,
    fit: Fit | ColumnFits | None = None,
) -> None:
    """With a ``fit``, the cloud is its own. A grid spans the input's points, less far outliers."""
    fit = None if arguments.grid else fit
    predictor = model.own if fit and model.own else model.predictor
    if classes is not None:
        addition = Addition(
            job.free_names(["prediction", "confidence"]), partial(_classes, model, predictor, classes), job.metadata
        )
    elif arguments.std:
        bars = model.require_error_bars()
        addition = Addition(job.free_names(_names(model, "prediction", "std")), partial(_values, [predictor, bars]))
    else:
        addition = Addition(job.free_names(_names(model, "prediction")), partial(_values, [predictor]))
    if not arguments.grid:
        job.write(cloud, addition)
    elif isinstance(model.space, Shape):
        raise ValueError("the points of a grid have no shape around them; --grid needs a fit with --features position")
    else:
        write_grid(
            job,
            _map_bounds(job, arguments, model),
            arguments.grid,
            Addition(addition.names, partial(_on_grid, model, addition)),
        )


def plot(
    job: Job,
    arguments: Namespace,
    seen: Cloud,
    model: Model,
    classes: pa.Array | None,
    marked: tuple[Array, Array] | None,
    suggested: Array | None = None,
) -> None:
    """``seen`` is the cloud in the model's space. ``marked`` are the labels' points, and their values or codes."""
    if job.outputs.plot is None:
        return
    from .plot import DRAWN, grid_to_draw, scatter

    if arguments.grid:
        features = _in_feature_space(model, points := grid_to_draw(_map_bounds(job, arguments, model), arguments.grid))
    else:
        rows = job.cloud.sample_rows(DRAWN if job.cloud.dimension <= 3 else DRAWN // 64)
        points, features = job.cloud.take(rows), frozen(seen.take(rows))
    names = classes and classes.to_pylist()
    shown = model.predictor.values(features)[:, 0] if names is None else model.predictor.winners(features)
    title = f"{job.table.path.name}: {job.rows:,} points" + (f" from {len(marked[0]):,} labels" if marked else "")
    scatter(
        job.outputs.plot,
        job.outputs.plot_format,
        title,
        job.axes,
        points,
        shown,
        marked,
        names,
        scan=(job.is_scan or isinstance(model.space, Shape)) and not arguments.grid,
        is_map=bool(arguments.grid),
        suggested=None if suggested is None else job.cloud.take(suggested),
    )
    job.watch.lap("plot")
