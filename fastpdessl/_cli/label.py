"""`fastpdessl label`."""

from argparse import Namespace
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from .._cloud import Block, Cloud
from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import Table, is_number, is_text
from .._io.text import TextTable
from .._io.text_output import defused
from .._learn.methods import fit
from .._learn.model import Model, to_scores
from .._types import Array
from . import columns, console
from .job import Addition, Job, open_table, scan
from .marks import Marks
from .parser import DENSITY_FLAGS, SOLVER_FLAGS, given

_SCORES_AT_ONCE = 2**21


def _values(model: Model, block: Block) -> list[pa.Array]:
    return [pa.array(model.own(block, False)[:, 0])]


def _classes(model: Model, classes: pa.Array, block: Block) -> list[pa.Array]:
    step, (start, points, _) = _SCORES_AT_ONCE // len(classes), block
    winners, confidence = np.empty(len(points), np.int32), np.empty(len(points))
    for i in range(0, len(points), step):
        scores = to_scores(model.own(Block(start + i, points[i : i + step]), False))
        winners[i : i + step] = best = scores.argmax(axis=1)
        confidence[i : i + step] = np.take_along_axis(scores, best[:, None], 1)[:, 0]
    return [classes.take(winners), pa.array(confidence.round(6))]


def _marks(table: Table, column: int, markers: list[str] | None) -> Marks:
    if markers is None and table.path.suffix.lower() in formats.LAS and table.names[column] == "classification":
        console.say("classes 0 (never classified) and 1 (unclassified) count as unlabelled; --unlabelled names others")
        markers = ["0", "1"]
    return Marks(table, column, markers or ())


def _read(job: Job, arguments: Namespace) -> tuple[list[int], Cloud, Marks, Array]:
    """The columns of coordinates, the cloud, its labels and their rows. A --labels file's points join the cloud."""
    table, name = job.table, arguments.label
    if arguments.labels is None:
        column = columns.usual_labels(table) if name is None else table.find(name)
        coords, marks = (
            columns.coordinates(table, arguments.coords, column),
            _marks(table, column, arguments.unlabelled),
        )
        cloud = job.read(coords, marks)
        marks.require_some_unlabelled()
        return coords, cloud, marks, marks.rows
    labels = open_table(arguments.labels, TextOptions(arguments.encoding, None, arguments.decimal))
    coords = columns.coordinates(table, arguments.coords, None)
    cloud = job.read(coords)
    axes, column = columns.of_label_file(labels, name, [table.names[c] for c in coords], table.named, cloud.dimension)
    marks = _marks(labels, column, arguments.unlabelled)
    parts = list(scan(labels, axes, marks))
    rows = marks.rows
    return coords, job.extend(cloud, np.vstack(parts)[rows]), marks, job.rows + np.arange(len(rows))


def _for_output(classes: pa.Array, source: Table, suffix: str | None) -> pa.Array:
    if suffix in formats.TEXT:
        return defused(classes) if is_text(classes.type) else classes
    if isinstance(source, TextTable):
        typed = source.notation.typed(classes, source.notation.kind(classes))
        classes = typed if len(typed.unique()) == len(classes) else classes  # 1.1 and 1.10 are two classes.
    if suffix in formats.LAS and not is_number(classes.type):
        raise ValueError(
            f"LAS holds only numbers, so it cannot hold the class {classes[0].as_py()!r}; write CSV or Parquet"
        )
    return classes


def _plot(
    job: Job, coords: list[int], cloud: Cloud, model: Model, marked: tuple[Array, Array], classes: pa.Array | None
) -> None:
    from .._plot import scatter

    points, names = cloud.sample.points, None if classes is None else classes.to_pylist()
    shown = model.predictor.values(points)[:, 0] if names is None else model.predictor.winners(points)
    title = f"{job.table.path.name}: {job.rows:,} points from {len(marked[0]):,} labels"
    scatter(
        job.outputs.plot,
        job.outputs.plot_format,
        title,
        job.axes(coords, cloud.dimension),
        points,
        shown,
        marked,
        names,
    )
    job.watch.lap("plot")


def run(arguments: Namespace) -> None:
    wanted = columns.split(arguments.coords) + ([arguments.label] if arguments.label and not arguments.labels else [])
    with ExitStack() as stack:
        job = Job(arguments, stack, wanted)
        coords, cloud, marks, rows = _read(job, arguments)
        task, reason = (arguments.task, None) if arguments.task else marks.guess_task()
        axes = ", ".join(job.table.names[column].strip() for column in coords)
        console.say(f"{job.rows:,} points ({axes}), {len(rows):,} labels ({marks.table.names[marks.column].strip()})")
        console.say(f"task: {task}" + (f" (guessed, as {reason}; --task overrides)" if reason else ""))
        classes, targets = marks.classes() if task == "classes" else (None, marks.values())
        written = classes and _for_output(classes, marks.table, job.outputs.format)

        options = given(arguments, DENSITY_FLAGS | SOLVER_FLAGS)
        model = fit(cloud, rows, targets, arguments.p, arguments.method, arguments.bounds, options, job.watch)
        if classes is None:
            job.write(cloud, Addition(coords, job.free_names(["prediction"]), partial(_values, model)))
        else:
            job.write(
                cloud, Addition(coords, job.free_names(["prediction", "confidence"]), partial(_classes, model, written))
            )
        if job.outputs.plot:
            _plot(
                job,
                coords,
                cloud,
                model,
                (cloud.take(rows), targets.argmax(axis=1) if classes else targets[:, 0]),
                classes,
            )
        job.write_report({**model.report, "points": job.rows, "task": task, "classes": classes and classes.to_pylist()})
    console.say(f"method: {model.report['method']}, p = {model.report['p']:g}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
