"""From a cloud, its labels and checked options to a model. Python and the command line both come through here."""

from dataclasses import replace

from .._gate import checks
from .._methods.interface import Outline, Problem
from .._methods.table import choose
from .._options.table import Options
from .model import Model


def learn(problem: Problem, options: Options, *, classes: bool, columns: tuple[str, ...] | None) -> Model:
    """``classes`` says whether the targets are the indicators of classes. ``columns`` name the coordinates."""
    cloud, labels = problem.cloud, len(problem.rows)
    outline = Outline(cloud.n, cloud.dimension, labels, problem.targets.columns if classes else 0, cloud.local)
    options = replace(options, bounds=checks.optional_box(options.bounds, outline.d))
    method = choose(outline, options)
    fitted = method.fit(problem, method.settle(outline, options))
    report = fitted.report | {"points": cloud.n, "labels": labels, "seconds": problem.watch.seconds}
    return Model(fitted.predictor, cloud.dimension, report, columns, fitted.own)
