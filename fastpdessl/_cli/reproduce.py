"""`fastpdessl reproduce`: the experiments of section 5 of the paper, each as a table and a figure.

Each experiment yields the rows of one table. Errors are taken on [0.01, 0.99]^2, as in the paper.
"""

import csv
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import datasets
from .._continuum.solve import solve_continuum
from .._core.atomic import new_file
from .._core.types import Array, DensityFunction
from .._density.kde import kde
from .._density.spline import skde
from .._learn.api import regress
from . import console

Row = dict[str, Any]

P, BANDWIDTH = 3, 0.01
_SPLINE: dict[str, Any] = {"knots": 64, "smoothing": 1e-6}
_ESTIMATORS: dict[str, Callable[..., Any]] = {"KDE": kde, "SKDE": partial(skde, **_SPLINE)}
_STYLES = {"KDE": ":", "SKDE": "--", "graph": "-"}


@dataclass(frozen=True)
class Sizes:
    samples: tuple[int, ...]
    bandwidths: tuple[float, ...]
    seeds: int
    grid: int
    drawn: int
    panel: int
    tol: float


FULL = Sizes(
    tuple(4**k for k in range(5, 11)), tuple(np.geomspace(0.005, 0.16, 11).round(5)), 3, 1024, 101, 2**17, 1e-3
)
QUICK = Sizes((1024, 4096), (0.02, 0.08), 1, 64, 31, 2**13, 1e-2)


def _grid(size: int, inner: bool) -> Array:
    axis = np.linspace(0, 1, size)
    axis = axis[(axis >= 0.01) & (axis <= 0.99)] if inner else axis
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)


def _timed(job: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = perf_counter()
    return job(*arguments, **options), perf_counter() - start


def _map(sizes: Sizes, function: DensityFunction, **keys: str) -> Iterator[Row]:
    points = _grid(sizes.drawn, False)
    for (x, y), value in zip(points.round(6).tolist(), function(points).round(6).tolist(), strict=True):
        yield {**keys, "x": x, "y": y, "value": value}


def _minimiser(rho: DensityFunction, tol: float) -> DensityFunction:
    return solve_continuum(rho, *datasets.labels(), p=P, bounds=datasets.BOUNDS, tol=tol)


@cache
def _truth(name: str, tol: float) -> DensityFunction:
    return _minimiser(partial(datasets.density, name), tol)


def _learn(points: Array, method: str, **options: Any) -> Any:
    """The minimiser for a sample and the 16 labels."""
    marks, values = datasets.labels()
    if method == "graph":
        options = {"method": "graph", **options}
    else:
        options = {"density": method.lower(), "bandwidth": BANDWIDTH, "boundary": "reflect", **options}
        options |= _SPLINE if method == "SKDE" else {}
    return regress(np.vstack([marks, points]), np.arange(len(marks)), values, P, bounds=datasets.BOUNDS, **options)


def densities(sizes: Sizes) -> Iterator[Row]:
    """The three densities, and their estimates from 10,000 points at h = 0.03."""
    for name in datasets.NAMES:
        yield from _map(sizes, partial(datasets.density, name), density=name, method="exact")
        for method, estimator in _ESTIMATORS.items():
            yield from _map(
                sizes, estimator(datasets.sample(name, 10_000), 0.03, datasets.BOUNDS), density=name, method=method
            )


def density_errors(sizes: Sizes) -> Iterator[Row]:
    x = _grid(sizes.grid, True)
    for name in datasets.NAMES:
        exact, slope = datasets.density(name, x), datasets.density_gradient(name, x)
        for n in sizes.samples[1::2]:
            points = datasets.sample(name, n)
            for h, (method, estimator) in product(sizes.bandwidths, _ESTIMATORS.items()):
                rho = estimator(points, h, datasets.BOUNDS)
                error = np.abs(rho(x) - exact)
                yield {
                    "density": name, "method": method, "n": n, "h": float(h), "max_error": error.max(),
                    "l2_error": np.sqrt(np.square(error).sum()) / sizes.grid,
                    "derivative_max_error": np.abs(rho.gradient(x) - slope).max(),
                }  # fmt: skip


def density_times(sizes: Sizes) -> Iterator[Row]:
    """The time to estimate and to evaluate on the grid, best of the seeds."""
    for name, n, (method, estimator) in product(datasets.NAMES, sizes.samples, _ESTIMATORS.items()):
        seconds = np.inf
        for seed in range(sizes.seeds + 1):
            rho, estimating = _timed(estimator, datasets.sample(name, n, seed), BANDWIDTH, datasets.BOUNDS)
            seconds = min(seconds, estimating + _timed(rho.on_grid, sizes.grid)[1])
        yield {"density": name, "method": method, "n": n, "seconds": seconds}


def minimisers(sizes: Sizes) -> Iterator[Row]:
    for name in datasets.NAMES:
        graph = _learn(datasets.sample(name, 1500), "graph", eta="indicator")
        yield from _map(sizes, graph.predict, density=name, method="graph")
        yield from _map(sizes, _truth(name, sizes.tol), density=name, method="exact")
        for method in _ESTIMATORS:
            fit = _learn(datasets.sample(name, sizes.panel), method, tol=sizes.tol)
            yield from _map(sizes, fit.predict, density=name, method=method)


def minimiser_errors(sizes: Sizes) -> Iterator[Row]:
    """The distance from the exact density's minimiser, averaged over the seeds."""
    x = _grid(min(sizes.grid, 256), True)
    for name, n, method in product(datasets.NAMES, sizes.samples, (*_ESTIMATORS, "graph")):
        options = {"weights": "density"} if method == "graph" else {"tol": sizes.tol}
        fits = (_learn(datasets.sample(name, n, seed), method, **options) for seed in range(sizes.seeds))
        errors = np.abs([fit.predict(x) for fit in fits] - _truth(name, sizes.tol)(x))
        rms = np.sqrt(np.square(errors).mean(axis=1))
        yield {
            "density": name,
            "method": method,
            "n": n,
            "max_error": errors.max(axis=1).mean(),
            "rms_error": rms.mean(),
        }


def minimiser_times(sizes: Sizes) -> Iterator[Row]:
    """The solve alone, and the whole job from points to a value at each, at the default tolerance."""
    for name, n, method in product(datasets.NAMES, sizes.samples, (*_ESTIMATORS, "graph")):
        options = {"weights": "density"} if method == "graph" else {}
        fit, seconds = _timed(_learn, datasets.sample(name, n), method, **options)
        yield {
            "density": name,
            "method": method,
            "n": n,
            "solve_seconds": fit.report["seconds"]["solve"],
            "seconds": seconds,
        }


def _distinct(rows: Sequence[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _where(rows: Sequence[Row], **keys: Any) -> list[Row]:
    return [row for row in rows if keys.items() <= row.items()]


def maps(rows: Sequence[Row]) -> Figure:
    """A row of panels for each method, on one colour scale. The 16 labels are ringed."""
    methods = _distinct(rows, "method")
    values = [row["value"] for row in rows]
    figure = Figure((9.5, 2.8 * len(methods)), layout="compressed")
    panels = figure.subplots(len(methods), 3, sharex=True, sharey=True)
    levels = np.linspace(min(values), max(values), 21)
    for (i, j), panel in np.ndenumerate(panels):
        field = [row["value"] for row in _where(rows, method=methods[i], density=datasets.NAMES[j])]
        axis = np.linspace(0, 1, round(len(field) ** 0.5))
        shading = panel.contourf(axis, axis, np.reshape(field, (len(axis), -1)).T, levels)
        panel.scatter(*datasets.labels()[0].T, 18, facecolors="none", edgecolors="red", clip_on=False)
        panel.set(title=f"{datasets.NAMES[j]}, {methods[i]}", aspect="equal", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.colorbar(shading, ax=panels, shrink=0.6, format="%.2f")
    return figure


def curves(rows: Sequence[Row], x: str, ys: Sequence[str], colour: str = "method") -> Figure:
    """A row of log-log panels for each of ``ys``. A line's style shows the method."""
    figure = Figure((11, 0.4 + 3 * len(ys)), layout="constrained")
    panels = figure.subplots(len(ys), 3, sharex=True, sharey="row", squeeze=False)
    for (i, j), panel in np.ndenumerate(panels):
        for number, value in enumerate(_distinct(rows, colour)):
            for method, style in _STYLES.items():
                if line := _where(_where(rows, density=datasets.NAMES[j], method=method), **{colour: value}):
                    name = method if colour == "method" else f"{method}, {colour} = {value:,}"
                    points = [row[x] for row in line], [row[ys[i]] for row in line]
                    panel.loglog(*points, style, marker=".", color=f"C{number}", label=name)
        panel.set(title=datasets.NAMES[j] * (i == 0), xlabel=x, ylabel=ys[i].replace("_", " "))
        panel.tick_params(which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
        panel.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


_FIGURES: dict[Callable[..., Any], Callable[..., Any]] = {
    densities: maps,
    density_errors: partial(curves, x="h", ys=["max_error", "derivative_max_error"], colour="n"),
    density_times: partial(curves, x="n", ys=["seconds"]),
    minimisers: maps,
    minimiser_errors: partial(curves, x="n", ys=["max_error", "rms_error"]),
    minimiser_times: partial(curves, x="n", ys=["solve_seconds", "seconds"]),
}


def run(arguments: Namespace) -> None:
    arguments.output.mkdir(parents=True, exist_ok=True)
    sizes = QUICK if arguments.quick else FULL
    for number, (experiment, draw) in enumerate(_FIGURES.items(), 1):
        start = perf_counter()
        stem = arguments.output / experiment.__name__
        with new_file(stem.with_suffix(".csv")) as table, new_file(stem.with_suffix(".png")) as picture:
            rows = list(console.progress(experiment(sizes), stem.name, None, lambda _: 1))
            with table.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
            draw(rows).savefig(picture, format="png", dpi=90)
        console.say(f"[{number}/{len(_FIGURES)}] wrote {stem}.csv and .png in {perf_counter() - start:.0f} s")
