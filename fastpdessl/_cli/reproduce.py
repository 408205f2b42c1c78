"""`fastpdessl reproduce`."""

import csv
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from .._base.atomic import new_file
from .._paper import experiments, figures
from . import console

_FIGURES: dict[Callable[..., Any], Callable[..., Any]] = {
    experiments.densities: figures.maps,
    experiments.density_errors: partial(figures.curves, x="h", ys=["max_error", "derivative_max_error"], colour="n"),
    experiments.density_times: partial(figures.curves, x="n", ys=["seconds"]),
    experiments.minimisers: figures.maps,
    experiments.minimiser_errors: partial(figures.curves, x="n", ys=["max_error", "rms_error"]),
    experiments.minimiser_times: partial(figures.curves, x="n", ys=["solve_seconds", "seconds"]),
}


def run(arguments: Namespace) -> None:
    arguments.output.mkdir(parents=True, exist_ok=True)
    sizes = experiments.QUICK if arguments.quick else experiments.FULL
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
