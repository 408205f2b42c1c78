"""Choose a method, check its options, and fit."""

from dataclasses import fields
from typing import Any

from .. import _checks as checks
from .._cloud import Cloud, SequentialCloud
from .._continuum.nonlocal_model import NonlocalSolver
from .._continuum.solve import ContinuumSolver
from .._density.options import DENSITY_OPTIONS
from .._timing import Stopwatch
from .._types import Array
from . import by_density, by_graph
from .model import Model

_SOLVERS: dict[str, Any] = {"continuum": ContinuumSolver, "nonlocal": NonlocalSolver}
OPTIONS = {
    "continuum": (*DENSITY_OPTIONS, *(field.name for field in fields(ContinuumSolver)[2:])),
    "graph": by_graph.OPTIONS,
    "nonlocal": (*DENSITY_OPTIONS, *(field.name for field in fields(NonlocalSolver)[2:])),
}
GRAPH_P = 3.0


def _crossover(d: int, labels: int) -> float:
    """The continuum method takes over from this many points; docs/methods.md has the measurements."""
    return {1: 0, 2: 4000 * labels**0.5, 3: 2 * 10**6}.get(d, float("inf"))


def _choose(cloud: Cloud, labels: int, p: float | None, options: dict[str, Any]) -> str:
    d = cloud.dimension
    possible = d <= 3 and (p is None or p > d)
    wanted = cloud.n >= _crossover(d, labels) or not isinstance(cloud, SequentialCloud)
    ranked = ("continuum", "graph", "nonlocal") if possible and wanted else ("graph", "continuum", "nonlocal")
    return next((method for method in ranked if set(options) <= set(OPTIONS[method])), ranked[0])


def fit(
    cloud: Cloud,
    rows: Array,
    targets: Array,
    p: float | None,
    method: str,
    bounds: Any,
    options: dict[str, Any],
    watch: Stopwatch,
) -> Model:
    """Fit each column of ``targets``, which are given at ``rows`` of the cloud."""
    d, p = cloud.dimension, None if p is None else checks.exponent(p)
    box = None if bounds is None else checks.box(bounds, d)
    if checks.choice(method, "method", ("auto", *OPTIONS)) == "auto":
        method = _choose(cloud, len(rows), p, options)
        if method == "graph" and d == 2 and p is None and not options.keys() & {"weights", "epsilon", "eta"}:
            options = {"weights": "density", **options}  # So both sides of the crossover aim at one minimiser.
    if foreign := [name for name in options if name not in OPTIONS[method]]:
        raise checks.OptionError(
            f"{', '.join(foreign)}: not an option of method={method!r}, which takes {', '.join(OPTIONS[method])}"
        )
    if method == "graph":
        if not isinstance(cloud, SequentialCloud):
            raise ValueError(
                "the graph method needs the points in memory; on Dask, use the continuum method (d <= 3, p > d)"
            )
        model = by_graph.fit(cloud.whole(), rows, targets, p or GRAPH_P, options, watch)
    else:
        for_density = {name: value for name, value in options.items() if name in DENSITY_OPTIONS}
        solver = _SOLVERS[method](d, p or d + 1.0, **{name: options[name] for name in options.keys() - for_density})
        model = by_density.fit(cloud, rows, targets, box, solver, for_density, watch)
    model.report |= {"points": cloud.n, "labels": len(rows), "seconds": watch.seconds}
    return model
