"""Problems with known answers, shared by the tests."""

import gc
import json
import runpy
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fastpdessl import datasets


def uniform(x):
    return np.ones(len(x))


def reference(name):
    """A minimiser at the centres of a 40 x 40 grid on the unit square.

    The stored values come from cubic finite elements graded 26 or more levels toward each label. Two such meshes
    agree to 4e-5.
    """
    stored = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    labels = np.array(stored["label_values"])
    return SimpleNamespace(
        rho=partial(datasets.density, name.split("_")[1]),
        p=stored["p"],
        points=np.array(stored["label_points"]),
        labels=labels,
        span=np.ptp(labels),
        probes=(np.indices((40, 40)).reshape(2, -1).T + 0.5) / 40,
        values=np.ravel(stored["values"]),
    )


def wavy(x):
    return 1 + 0.8 * np.sin(9 * np.reshape(x, (len(x), -1))[:, 0])


def exact_1d(rho, points, values, p, x):
    """Between sorted labels on [0, 1], u' is proportional to rho^(-2 / (p - 1))."""
    grid = np.linspace(0, 1, 200_001)
    resistance = cumulative_trapezoid(rho(grid[:, None]) ** (-2 / (p - 1)), grid, initial=0)
    return np.interp(np.interp(x, grid, resistance), np.interp(points, grid, resistance), values)


def slopes(function, x, step=1e-6):
    """Central differences of a function of (m, d) points."""
    return np.column_stack([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(x.shape[1])])


def picks(classes, count, draws):
    """Several draws of ``count`` rows of each class."""
    for rng in map(np.random.default_rng, range(draws)):
        yield np.concatenate(
            [rng.choice(np.flatnonzero(classes == c), count, replace=False) for c in np.unique(classes)]
        )


def main(words):
    """The exit status of `python -m fastpdessl`, run in this process."""
    thresholds = gc.get_threshold()
    try:
        with mock.patch.object(sys, "argv", ["fastpdessl", *words]):
            runpy.run_module("fastpdessl", run_name="__main__")
    except SystemExit as stop:
        return stop.code
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
