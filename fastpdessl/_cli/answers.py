"""What `label` and `predict` share: a model's answers as columns of the output, and as a picture."""

import json
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from .._base.types import Array
from .._clouds.cloud import ArrayCloud, Block, Cloud
from .._gate.checks import frozen
from .._io.table import is_number, is_text
from .._io.text_output import defused
from .._learn.columns import ColumnFits
from .._learn.fit import Fit
from .._learn.model import Model
from .._learn.results import winners_and_confidence
from .._predictors.interface import Predictor
from .._spaces.lonlat import Sphere, Stereographic
from .._spaces.shape import Shape
from . import console
from .grid import check_grid, map_bounds, write_grid
from .job import Job
from .writing import Addition


def _values(predictors: list[Any], block: Block) -> list[pa.Array]:
    return [pa.array(column) for predictor in predictors for column in predictor.values(block.points, block.start).T]


def _classes(model: Model, predictor: Predictor, classes: pa.Array, block: Block) -> list[pa.Array]:
    winners, confidence = winners_and_confidence(model, predictor, len(classes), block)
    return [classes.take(winners), pa.array(confidence.round(6))]


def _as_codes(job: Job, names: pa.Array, highest: int) -> pa.Array:
    from .._io.las.classes import class_codes, stated_codes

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
