"""`fastpdessl label`."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow as pa

from .._base.errors import warn
from .._base.types import Array, Report
from .._density.bounds import bounding_box
from .._gate.labels import Labels, Targets
from .._io.dialect import TextOptions
from .._io.table import Table, plain
from .._learn.pipeline import Task, learn
from .._learn.saved import write_model
from .._options.table import checked
from . import answers, columns, console
from .classes import to_numpy
from .job import Job
from .marks import Marks
from .reading import Scan, open_table

_MISTAKES_SHOWN, _CLASSES_SHOWN = 5, 50


def _marks(table: Table, column: int, markers: list[str] | None) -> Marks:
    if markers is None and (custom := table.custom_markers(column)):
        console.note(custom.note)
        return Marks(table, column, custom.cells)
    return Marks(table, column, markers or ())


def _check_picks(job: Job, labels: Table, picks: Array) -> None:
    if picks.shape[1] != (d := job.cloud.dimension):
        raise ValueError(f"the labels have {picks.shape[1]} coordinate(s), and the points have {d}")
    if labels.crs and job.table.crs and labels.crs != job.table.crs:
        warn(f"{labels.path} and {job.table.path} state different coordinate systems (CRS), and are read as if in one")
    if d <= 3:
        low, high = bounding_box(job.cloud).T
        beyond = np.abs(picks - np.clip(picks, low, high)).max(axis=1)
        if (far := beyond > (high - low).max() / 2).any() or (beyond > (high - low).max() / 20).all():
            warn(
                f"{far.sum() or len(far):,} of {len(far):,} picks lie far outside the points, such as"
                f" {picks[beyond.argmax()].tolist()}; are they in another CRS or unit, or are their axes swapped?"
            )


def _read(job: Job, arguments: Namespace) -> tuple[Marks, Array | None]:
    """The labels and, if they come from a --labels file, their positions."""
    table, name = job.table, arguments.label
    if arguments.labels is None:
        column = columns.usual_labels(table) if name is None else table.find(name)
        coords, marks = (
            columns.coordinates(table, arguments.coords, column),
            _marks(table, column, arguments.unlabelled),
        )
        job.read(coords, marks)
        marks.require_some_unlabelled()
        return marks, None
    labels = open_table(arguments.labels, TextOptions(arguments.encoding, None, arguments.decimal))
    cloud = job.read(columns.coordinates(table, arguments.coords, None))
    axes, column = columns.of_label_file(labels, name, job.columns, cloud.dimension, named=table.named)
    marks = _marks(labels, column, arguments.unlabelled)
    parts = list(Scan(labels, axes, marks))
    rows = marks.rows
    _check_picks(job, labels, picks := np.vstack(parts)[rows])
    return marks, picks


def _say_labels(job: Job, marks: Marks, classes: pa.Array | None, targets: Targets) -> None:
    if marks.dropped:
        console.note(f"{marks.dropped:,} label(s) do not count, as their points are withheld or have no coordinates")
    if marks.respelt:
        console.note(f"these count as unlabelled too: {', '.join(sorted(marks.respelt))}")
    source = marks.table.names[marks.column].strip()
    console.say(f"{job.rows:,} points ({columns.listed(job.columns)}), {len(targets):,} labels ({source})")
    if classes is not None:
        counts = np.bincount(targets.index)
        shown = np.sort(np.argsort(-counts, kind="stable")[:_CLASSES_SHOWN])
        rest = f", and {len(counts) - len(shown):,} rarer ones, all in --report" * (len(counts) > len(shown))
        console.say("classes: " + ", ".join(f"{classes[i].as_py()} ({counts[i]:,})" for i in shown) + rest)


def _say_choices(report: Report, marks: Marks, rows: Array) -> None:
    """Also put the overruled labels' rows in their own file, counted from 0, into the report."""
    if "features_reason" in report:
        console.say(f"features: {report['features']} ({report['features_reason']}; --features overrides)")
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
        marks, picks = _read(job, arguments)
        task, reason = (arguments.task, None) if arguments.task else marks.guess_task()
        classes, targets = (
            marks.classes() if task == "classes" else (None, Targets.of_values(marks.values(), len(marks.rows)))
        )
        _say_labels(job, marks, classes, targets)
        console.say(f"task: {task}" + (f" (guessed, as {reason}; --task overrides)" if reason else ""))
        typed = classes and marks.table.typed_classes(classes)
        written = answers.for_output(job, classes, typed)
        if job.is_scan and classes is not None:
            options = replace(options, features=options.features or "auto")
        if "metric" not in arguments and [plain(name)[:2] for name in job.columns] in (["lo", "la"], ["ln", "la"]):
            console.note("longitude and latitude count as plane coordinates; --metric lonlat puts them on the globe")

        rows = (
            marks.rows - np.searchsorted(job.skipped, marks.rows) if picks is None else job.rows + np.arange(len(picks))
        )
        labels, names = (
            Labels(targets, rows if picks is None else None, picks),
            tuple(job.columns) if job.table.named else None,
        )
        model, seen = learn(Task(job.cloud, labels, classes is not None, names, job.watch, job.workspace), options)
        assert model.own is not None
        _say_choices(report := model.report, marks, rows)
        answers.write(job, seen, model.own, written)
        if job.outputs.plot:
            marked = (
                job.cloud.take(rows) if picks is None else picks,
                targets.winners() if classes else targets.dense()[:, 0],
            )
            answers.plot(job, seen, model.predictor, classes, marked)
        if job.outputs.model:
            write_model(job.outputs.model, model, classes and to_numpy(classes, typed))
        counts = classes and np.bincount(targets.index).tolist()
        job.write_report({**report, "task": task, "classes": classes and classes.to_pylist(), "counts": counts})
    search = f", approximate search (recall {report['recall']:.2f})" if report.get("recall", 1) < 1 else ""
    console.say(f"method: {report['method']}, p = {report['p']:g}{search}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}" + (f" and {arguments.save_model}" if arguments.save_model else ""))
