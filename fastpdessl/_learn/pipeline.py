"""From a cloud, its labels and checked options to a model. Python and the command line both come through here."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.timing import Stopwatch
from .._base.types import Report
from .._clouds.cloud import Cloud
from .._gate import checks
from .._gate.labels import Labels
from .._methods.interface import Outline, Problem
from .._methods.table import choose
from .._options.table import Options
from .._scans.workspace import Workspace
from .._spaces.interface import Chart, Space
from .._spaces.metrics import METRICS
from .model import Model


@dataclass(frozen=True)
class Task:
    cloud: Cloud
    labels: Labels
    classes: bool
    """Whether the targets are the indicators of classes."""
    columns: tuple[str, ...] | None
    """The names of the coordinates."""
    watch: Stopwatch
    workspace: Workspace | None = None


class Learnt(NamedTuple):
    model: Model
    cloud: Cloud
    """The points in the model's space, and after them any picks that joined them."""


def _chart(cloud: Cloud, options: Options) -> Chart | None:
    find = METRICS[options.metric].chart
    if find and (options.bounds is not None or callable(options.density)):
        raise ValueError(f"bounds and a density of your own are for flat spaces, not for metric={options.metric!r}")
    return find(cloud) if find else None


def learn(task: Task, options: Options) -> Learnt:
    """In the report, an overruled pick counts from the row after the cloud's last."""
    given, labels, shape = task.cloud, task.labels, None
    about: Report = {"metric": options.metric, "features": "position", "noise": None}
    if options.features not in (None, "position"):
        from .features import choose_features

        shape, choice = choose_features(given, labels, options, task.workspace, classes=task.classes)
        about |= choice
        task.watch.lap("features")
    names = given.n + np.arange(len(labels.targets)) if labels.rows is None else labels.rows
    space: Space
    if shape:
        space, names = shape.space, names[shape.kept]
        problem = Problem(shape.cloud, shape.rows, labels.targets[shape.kept], task.watch)
    else:
        space, given = METRICS[options.metric].space, given if labels.picks is None else given.extended(labels.picks)
        problem = Problem(space.apply(given), names, labels.targets, task.watch)

    cloud, targets, chart = problem.cloud, problem.targets, _chart(given, options)
    outline = Outline(
        d=given.dimension if chart else cloud.dimension,
        labels=len(targets),
        classes=targets.columns if task.classes else 0,
        levels=len(targets.table),
        cloud=cloud,
        flat=not cloud.sparse and (not chart or chart.faithful or not cloud.local),
        features=shape is not None,
    )
    options = replace(options, bounds=checks.optional_box(options.bounds, outline.d))
    method = choose(outline, options)
    settings = method.settle(outline, options)
    if options.noise:
        from .noisy import noise_report, with_soft_labels

        problem, softened = with_soft_labels(problem, outline, options)
        about |= noise_report(softened, names)
    if chart and method.on_box:
        space, problem = chart, replace(problem, cloud=chart.apply(given), chart=chart)
    fitted = method.fit(problem, settings)
    report = fitted.report | about | {"points": task.cloud.n, "labels": len(targets), "seconds": task.watch.seconds}
    return Learnt(Model(fitted.predictor, given.dimension, report, task.columns, fitted.own, space), problem.cloud)
