"""Soften a problem's labels on a small graph of its points, whatever method will then extend them."""

from dataclasses import replace

import numpy as np

from .._base.types import Array, Report
from .._gate.labels import Targets, merge
from .._methods.interface import Problem
from .._noise.soften import Softened, soften
from .._options.table import Options
from .small_graph import small_graph


def noise_report(softened: Softened) -> Report:
    """The overruled labels go by their numbers, the most doubtful first."""
    overruled = np.argsort(-softened.doubts, kind="stable")[: np.count_nonzero(softened.doubts)]
    return {"noise": softened.noise, "overruled": overruled}


def agreed(nodes: Array, targets: Targets) -> Targets:
    """Labels at one node get their mean. Under noise they are expected to differ."""
    merged = merge(nodes, targets, quiet=True)
    return merged.targets[merged.position]


def with_soft_labels(problem: Problem, options: Options, *, classes: bool) -> tuple[Problem, Report]:
    w, nodes = small_graph(problem.geometry, problem.rows, options.search)
    softened = soften(w, nodes, problem.targets, options.noise, classes=classes)
    problem.watch.lap("noise")
    return replace(problem, targets=agreed(nodes, softened.targets)), noise_report(softened)
