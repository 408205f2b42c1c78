"""From a cloud, its labels and checked options to a model. Python and the command line both come through here."""

from dataclasses import replace
from typing import NamedTuple

from .._base.types import Report
from .._clouds.cloud import Cloud
from .._gate import checks
from .._methods.interface import Outline, Problem
from .._methods.table import choose
from .._options.table import Options
from .._spaces.metrics import METRICS
from .model import Model


class Learnt(NamedTuple):
    model: Model
    cloud: Cloud
    """The points in the model's space."""


def learn(problem: Problem, options: Options, *, classes: bool, columns: tuple[str, ...] | None) -> Learnt:
    """``classes`` says whether the targets are the indicators of classes. ``columns`` name the coordinates."""
    given, targets, metric = problem.cloud, problem.targets, METRICS[options.metric]
    space, cloud = metric.space, metric.space.apply(given)
    chart = metric.chart(given) if metric.chart else None
    if chart and (options.bounds is not None or callable(options.density)):
        raise ValueError(f"bounds and a density of your own are for flat spaces, not for metric={metric.name!r}")
    d, flat = (
        given.dimension if chart else cloud.dimension,
        not cloud.sparse and (not chart or chart.faithful or not cloud.local),
    )
    outline = Outline(d, len(targets), targets.columns if classes else 0, len(targets.table), cloud, flat)
    options = replace(options, bounds=checks.optional_box(options.bounds, d))
    method = choose(outline, options)
    settings = method.settle(outline, options)

    about: Report = {"metric": metric.name, "noise": None}
    if options.noise:
        from .noisy import with_soft_labels

        problem, noise = with_soft_labels(problem, outline, options)
        about |= noise
    if chart and method.on_box:
        space, cloud, problem = chart, chart.apply(given), replace(problem, chart=chart)
    fitted = method.fit(replace(problem, cloud=cloud), settings)
    report = fitted.report | about | {"points": cloud.n, "labels": len(targets), "seconds": problem.watch.seconds}
    return Learnt(Model(fitted.predictor, given.dimension, report, columns, fitted.own, space), cloud)
