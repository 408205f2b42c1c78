"""`fastpdessl label`."""

from argparse import Namespace
from contextlib import ExitStack

import numpy as np

from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._io.dialect import TextOptions
from .._io.table import Table
from .._learn.pipeline import learn
from .._learn.saved import write_model
from .._methods.interface import Problem
from .._options.table import checked
from . import answers, columns, console
from .classes import to_numpy
from .job import Job
from .marks import Marks
from .reading import open_table, scan

_MISTAKES_SHOWN = 5


def _marks(table: Table, column: int, markers: list[str] | None) -> Marks:
    if markers is None and (custom := table.custom_markers(column)):
        console.say(custom.note)
        return Marks(table, column, custom.cells)
    return Marks(table, column, markers or ())


def _read(job: Job, arguments: Namespace) -> tuple[Cloud, Marks, Array]:
    """The cloud, its labels and their rows. A --labels file's points join the cloud."""
    table, name = job.table, arguments.label
    if arguments.labels is None:
        column = columns.usual_labels(table) if name is None else table.find(name)
        coords, marks = (
            columns.coordinates(table, arguments.coords, column),
            _marks(table, column, arguments.unlabelled),
        )
        cloud = job.read(coords, marks)
        marks.require_some_unlabelled()
        return cloud, marks, marks.rows
    labels = open_table(arguments.labels, TextOptions(arguments.encoding, None, arguments.decimal))
    cloud = job.read(columns.coordinates(table, arguments.coords, None))
    axes, column = columns.of_label_file(labels, name, job.columns, cloud.dimension, named=table.named)
    marks = _marks(labels, column, arguments.unlabelled)
    parts = list(scan(labels, axes, marks))
    rows = marks.rows
    return job.extend(np.vstack(parts)[rows]), marks, job.rows + np.arange(len(rows))


def _say_overruled(report: Report, marks: Marks, rows: Array) -> None:
    """Print the first few, and put their rows in the labels' own file, counted from 0, into the report."""
    if report["noise"] is None:
        return
    labels = np.searchsorted(rows, np.array(report["overruled"], int))
    report["overruled"] = marks.rows[labels].tolist()
    console.say(
        f"noise {report['noise']:.2g}: {len(labels):,} label(s) overruled" + "; likely mistakes:" * bool(len(labels))
    )
    for row, cell in zip(report["overruled"], marks.cells.take(labels[:_MISTAKES_SHOWN]).to_pylist(), strict=False):
        console.say(f"  {marks.table.path.name}, {marks.table.where(row)}: {cell}")


def run(arguments: Namespace) -> None:
    options = checked(vars(arguments))
    wanted = columns.split(arguments.coords) + ([arguments.label] if arguments.label and not arguments.labels else [])
    with ExitStack() as stack:
        job = Job(arguments, stack, wanted)
        cloud, marks, rows = _read(job, arguments)
        task, reason = (arguments.task, None) if arguments.task else marks.guess_task()
        source = marks.table.names[marks.column].strip()
        console.say(f"{job.rows:,} points ({', '.join(job.columns)}), {len(rows):,} labels ({source})")
        console.say(f"task: {task}" + (f" (guessed, as {reason}; --task overrides)" if reason else ""))
        classes, targets = (
            marks.classes() if task == "classes" else (None, Targets.of_values(marks.values(), len(rows)))
        )
        typed = classes and marks.table.typed_classes(classes)
        written = classes and answers.for_output(classes, typed, job.outputs.format)

        names = tuple(job.columns) if job.table.named else None
        model, seen = learn(
            Problem(cloud, rows, targets, job.watch), options, classes=classes is not None, columns=names
        )
        assert model.own is not None
        _say_overruled(model.report, marks, rows)
        answers.write(job, seen, model.own, written)
        if job.outputs.plot:
            marked = cloud.take(rows), targets.winners() if classes else targets.dense()[:, 0]
            answers.plot(job, cloud, seen, model.predictor, classes, marked)
        model.report["points"] = job.rows
        if job.outputs.model:
            write_model(job.outputs.model, model, classes and to_numpy(classes, typed))
        job.write_report({**model.report, "task": task, "classes": classes and classes.to_pylist()})
    search = f", approximate search (recall {model.report['recall']:.2f})" if model.report.get("recall", 1) < 1 else ""
    console.say(
        f"method: {model.report['method']}, p = {model.report['p']:g}{search}; {console.stages(job.watch.seconds)}"
    )
    console.say(f"wrote {arguments.output}" + (f" and {arguments.save_model}" if arguments.save_model else ""))
