"""What `label` says of its labels and of its fit, on the terminal and in the report."""

import shlex
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pyarrow as pa

from .._base.types import Array, Report
from .._gate.labels import Targets
from .._io.table import listed
from .._learn.model import Model
from . import console
from .given import GivenLabels
from .job import Job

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
