"""`fastpdessl label`, and what it says of its labels and of its fit."""

import shlex
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow as pa

from .._core import checks
from .._core.conventions import is_on_globe
from .._core.labels import Labels, Targets, class_fractions, label_key
from .._core.options import Options, checked
from .._core.types import Array, Report
from .._graph.many_classes import largest_columns
from .._learn.fit import Fit
from .._learn.model import Model, write_model
from .._learn.pipeline import first_suggestions, learn_columns
from .._learn.spaces import Spaces
from .._scans.attributes import Attributes
from . import answers, columns, console
from .answers import to_numpy, write_sheet
from .formats.table import listed
from .formats.text_output import as_text
from .given import GivenLabels, Matched
from .job import Job
from .marks import marks_for, task_of
from .matching import match_files, open_files, with_own_labels
from .parser import SUGGESTIONS

_MISTAKES_SHOWN, _CLASSES_SHOWN = 5, 50


def say_labels(job: Job, given: GivenLabels, classes: pa.Array | None, targets: Targets) -> None:
    if dropped := sum(marks.dropped for marks in given.files):
        console.note(f"{dropped:,} label(s) do not count, as their points are withheld or have no coordinates")
    if respelt := set().union(*(marks.respelt for marks in given.files)):
        console.note(f"these count as unlabelled too: {', '.join(sorted(respelt))}")
    console.say(f"{job.rows:,} points ({listed(job.columns, 6)}), {len(targets):,} labels ({given.name})")
    if classes is not None:
        counts = np.bincount(targets.index)
        shown = np.sort(np.argsort(-counts, kind="stable")[:_CLASSES_SHOWN])
        rest = f", and {len(counts) - len(shown):,} rarer ones, all in --report" * (len(counts) > len(shown))
        console.say("classes: " + ", ".join(f"{classes[i].as_py()} ({counts[i]:,})" for i in shown) + rest)


def _overruled(report: Report, given: GivenLabels) -> Array:
    order = np.argsort(given.rows, kind="stable")
    return order[np.searchsorted(given.rows[order], np.array(report["overruled"], int))]


def _with_lines(report: Report, given: GivenLabels) -> Report:
    """The report with the overruled labels' rows in their own file, counted from 0."""
    return (
        report if report["noise"] is None else report | {"overruled": given.lines[_overruled(report, given)].tolist()}
    )


def say_choices(report: Report, given: GivenLabels) -> None:
    if "features_reason" in report:
        console.say(f"features: {report['features']} ({report['features_reason']}; --features overrides)")
    if "attributes" in report:
        console.say(f"attributes: {listed(report['attributes'])} (--attributes overrides)")
    if report.get("calibrated"):
        error = max(report["estimated_accuracy_error"], 0.01)
        console.say(f"estimated accuracy: {report['estimated_accuracy']:.2f} ± {error:.2f}, from held-out labels")
    elif "calibrated" in report:
        console.say(f"too few labels to estimate the accuracy or calibrate the confidence: {report['no_estimate']}")
    if report.get("far_from_labels", 0) >= 0.005:
        console.say(
            f"{report['far_from_labels']:.0%} of the rows are unlike any labelled one, and get a low confidence"
        )
    if report.get("near_copies"):
        console.say(f"{report['near_copies']:,} rows are near copies of others, and share their result")
    if report["noise"] is None:
        return
    labels = _overruled(report, given)
    console.say(
        f"noise {report['noise']:.2g}: {len(labels):,} label(s) overruled" + "; likely mistakes:" * bool(len(labels))
    )
    for label in labels[:_MISTAKES_SHOWN].tolist():
        console.say(f"  {given.where(label)}: {given.cells[label].as_py()}")


def say_method(report: Report) -> None:
    parts = [report["method"]]
    parts += [f"p = {report['p']:g}"] if report["p"] else []
    parts += [f"{name} {fraction:.0%}" for name, fraction in report.get("learners", {}).items()]
    parts += [f"approximate search (recall {report['recall']:.2f})"] if report.get("recall", 1) < 1 else []
    console.say(f"method: {', '.join(parts)}; {console.stages(report['seconds'])}")


def say_sheet(arguments: Namespace, count: int, *, own: bool) -> None:
    flags = shlex.join(["--labels", str(arguments.input)] * own + ["--labels", str(arguments.suggest)])
    console.say(
        f"wrote {count:,} suggestions; fill in their labels, and run again with {flags} added, and a new --suggest"
    )


def reported(model: Model, given: list[GivenLabels]) -> Model:
    """The model, with a report that names overruled labels by their lines, and several columns by their names."""
    report = _with_lines(model.report, given[0])
    if len(given) > 1:
        pairs = zip(report["columns"], given, strict=True)
        report = report | {"columns": [_with_lines(own, column) | {"label": column.name} for own, column in pairs]}
    return replace(model, report=report)


def _read(job: Job, arguments: Namespace, options: Options) -> tuple[list[list[Matched]], list[int]]:
    """The files of labels for each --label, and the input's own columns of labels, if those are used."""
    table, names = job.table, arguments.label or [None]
    own = []
    if arguments.labels:
        with_own_labels(job, arguments)
    elif arguments.label or not arguments.suggest or columns.usual_label_columns(table):
        own = [columns.label_column(table) if name is None else table.find(name) for name in names]
    named = [table.lookup(name) for name in arguments.label or ()] or columns.usual_label_columns(table)
    coords = columns.coordinates(
        table, arguments.coords, *(own or (named if table.path in (arguments.labels or ()) else ()))
    )
    files = [open_files(job, arguments, name) if arguments.labels else [] for name in names]
    for its in files:  # What can be refused is refused before the input is read.
        early = [file.early_marks() for file in its]
        if None not in early and (filled := [marks for marks in early if marks and len(marks.rows)]):
            task_of(filled, arguments, scan=columns.is_scan(table, coords) or options.features == "shape")
    by_shape = options.features in ("shape", "auto") or (not options.features and arguments.task != "values")
    attributes = []
    if by_shape or arguments.attributes:
        attributes = columns.attributes(table, arguments.attributes, coords, own[0] if own else None)
    columns.note_left_out(table, arguments.coords, coords, *own, *attributes)
    marks = [marks_for(table, column, arguments.unlabelled) for column in own]
    job.read(coords, marks[0] if marks else None, attributes=attributes, cosine=options.metric == "cosine")
    if not own:
        return [match_files(its, arguments, name) if its else [] for its, name in zip(files, names, strict=True)], own
    for column in [marks[0], *(further.gathered() for further in marks[1:])]:
        if not arguments.suggest:
            column.require_some()
        column.require_some_unlabelled()
    return [[Matched(column, job.cloud_rows(column.rows))] for column in marks], own


def _priors(named: dict[str, float] | None, classes: pa.Array | None) -> Array | None:
    if not named:
        return None
    if classes is None:
        raise ValueError("--priors is for classes, and these labels are values; see --task")
    names = as_text(classes).to_pylist()
    known = {label_key(name, ","): name for name in names}
    found = (known.get(label_key(name, ","), name) for name in named)
    return class_fractions(dict(zip(found, named.values(), strict=True)), names)


def _varying(attributes: Attributes, *, named: bool) -> Attributes | None:
    counts, _, deviations = attributes.moments
    if named and not counts.all():
        raise ValueError(f"{attributes.name(int(counts.argmin()))} holds no numbers")
    if named and not deviations.all():
        console.note(
            f"left out, as it is constant: {', '.join(map(attributes.name, np.flatnonzero(deviations == 0).tolist()))}"
        )
    return attributes.only(np.flatnonzero(deviations).tolist()) if deviations.any() else None


def _spaces(job: Job, arguments: Namespace, options: Options, *, classes: bool) -> Spaces:
    named = bool(arguments.attributes and job.attributes)
    usual = "shape" if named else "auto" if classes and not arguments.grid and job.cloud.dimension == 3 else "position"
    if usual != "auto" or job.is_scan or job.attributes:  # For other files, the default is Python's.
        options = options.but(features=options.features or usual)
    by_shape = named or options.features != "position"
    attributes = _varying(job.attributes, named=named) if job.attributes and by_shape else None
    return Spaces(job.cloud, options, tuple(job.columns) if job.table.named else None, attributes, job.workspace)


def _can_be_the_domain(job: Job, options: Options, labels: list[Labels]) -> bool:
    """Whether the bounds of a map can be those of the fit too. Otherwise they only cut the map out of it."""
    if options.metric == "cosine" or is_on_globe(options.metric, job.longitude):
        return False
    box = checks.box(options.bounds, job.cloud.dimension)
    clouds = ((job.cloud if its.picks is None else job.cloud.extended(its.picks), its.rows) for its in labels)
    return not any(checks.outside(cloud.take(rows), box).any() for cloud, rows in clouds)


def _suggest(job: Job, fit: Fit, count: int, passed: Array, classes: pa.Array | None, label: int | None) -> Array:
    rows = fit.suggest(count, passed)
    values = fit.values_at(rows)
    write_sheet(job, rows, pa.array(values[:, 0]) if classes is None else classes.take(largest_columns(values)), label)
    return rows


def _first_sheet(job: Job, arguments: Namespace, options: Options, passed: Array, label: int | None) -> int:
    """With no label yet, suggest where to start. Returns the number of rows."""
    console.say(f"{job.rows:,} points ({listed(job.columns, 6)}), and no label yet")
    spaces = _spaces(job, arguments, options, classes=arguments.task != "values")
    rows = first_suggestions(spaces, arguments.suggest_count or SUGGESTIONS, passed)
    write_sheet(job, rows, pa.nulls(len(rows), pa.string()), label)
    job.outputs.keep_only_the_sheet()
    return len(rows)


def _check_flags(arguments: Namespace) -> None:
    if arguments.id and not arguments.labels:
        raise ValueError("--id matches the rows of a --labels file, and none is given")
    if arguments.suggest_count and not arguments.suggest:
        raise ValueError("--suggest-count needs --suggest, to name the sheet")
    if not arguments.output and (arguments.grid or arguments.std or arguments.write_classification):
        raise ValueError("--grid, --std and --write-classification need -o, to name the output")
    arguments.label = arguments.label and list(dict.fromkeys(arguments.label))
    if len(arguments.label or ()) > 1:
        if arguments.task == "classes":
            raise ValueError("--label may repeat for values, and classes take one column")
        if arguments.suggest:
            raise ValueError("a sheet has one column of labels, so --suggest takes one --label")
        arguments.task = "values"


def run(arguments: Namespace) -> None:
    options = checked(vars(arguments))
    _check_flags(arguments)
    wanted = columns.split(arguments.coords) + ([] if arguments.labels else arguments.label or [])
    with ExitStack() as stack:
        job = Job(arguments, stack, wanted)
        files, own = _read(job, arguments, options)
        passed = np.concatenate([np.empty(0, np.int64), *(f.passed for f in files[0] if f.passed is not None)])
        label = own[0] if own else None
        if not any(len(file.rows) for file in files[0]):
            count = _first_sheet(job, arguments, options, passed, label)
            stack.close()
            return say_sheet(arguments, count, own=False)
        every = [GivenLabels(job.cloud, [file for file in column if len(file.rows)]) for column in files]
        given = every[0]
        scan = job.is_scan or options.features == "shape"
        (task, reason), *_ = (task_of(column.files, arguments, scan=scan) for column in every)
        classes, typed, targets = given.classes() if task == "classes" else (None, None, given.targets())
        labels = [Labels(targets, given.rows, given.picks, classes is not None, _priors(arguments.priors, classes))]
        labels += [Labels(column.targets(), column.rows, column.picks) for column in every[1:]]
        for column, its in zip(every, labels, strict=True):
            say_labels(job, column, classes, its.targets)
        console.say(f"task: {task}" + (f" (as {reason}; --task overrides)" if reason else ""))
        written = answers.for_output(job, classes, typed) if arguments.output else None
        answers.check_flags(job, arguments, classes=classes is not None)
        if arguments.grid and options.bounds is not None and not _can_be_the_domain(job, options, labels):
            options = options.but(bounds=None)
        fit = learn_columns(_spaces(job, arguments, options, classes=classes is not None), labels, job.watch)
        model = reported(fit.complete if arguments.std or arguments.save_model else fit.calibrated, every)
        job.watch.lap("calibrate" if model.calibration else "solve")
        for column, report in zip(every, fit.calibrated.report.get("columns", [fit.calibrated.report]), strict=True):
            say_choices(report, column)
        if arguments.output:
            answers.write(job, arguments, fit.cloud, model, written, fit)
        suggested = None
        if job.outputs.sheet and isinstance(fit, Fit):
            suggested = _suggest(job, fit, arguments.suggest_count or SUGGESTIONS, passed, classes, label)
        if job.outputs.plot:
            cloud = job.cloud if given.picks is None else job.cloud.extended(given.picks)
            marked = cloud.take(given.rows), targets.winners() if classes else targets.dense()[:, 0]
            answers.plot(job, arguments, fit.cloud, model, classes, marked, suggested)
        if job.outputs.model:
            write_model(job.outputs.model, model, classes and to_numpy(classes, typed))
        counts = classes and np.bincount(targets.index).tolist()
        job.write_report({**model.report, "task": task, "classes": classes and classes.to_pylist(), "counts": counts})
    say_method(model.report)
    if names := [str(path) for path in (arguments.output, arguments.save_model) if path]:
        console.say(f"wrote {' and '.join(names)}")
    if suggested is not None:
        say_sheet(arguments, len(suggested), own=bool(own))
