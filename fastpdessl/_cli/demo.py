"""`fastpdessl demo`."""

from argparse import Namespace

import numpy as np

from .. import datasets
from .._base.atomic import new_file
from .._base.scalars import whole
from .._learn.api import classify
from . import console
from .outputs import picture_format
from .plot import scatter

_WARM_UP, _DRAWN = 100_000, 200_000


def run(arguments: Namespace) -> None:
    kind, n = picture_format(arguments.output), whole(arguments.points, "--points", 2)
    with new_file(arguments.output) as draft:
        points, arms = datasets.spirals(n)
        labelled = np.array([0, 1])
        # A small job loads the kernels before the clock starts.
        classify(points[:_WARM_UP], labelled, arms[labelled], method="continuum")
        fit = classify(points, labelled, arms[labelled], method="continuum")
        accuracy, seconds = np.mean(fit.labels == arms), fit.report["seconds"]
        console.say(f"{n:,} points on two spirals, one label on each")
        console.say(f"accuracy {accuracy:.4f}")
        console.say(f"time {sum(seconds.values()):.2f} s: {console.stages(seconds)}")
        title, marked = f"{n:,} points labelled from the two ringed ones", (points[labelled], arms[labelled])
        scatter(
            draft, kind, title, ["x", "y"], points[:_DRAWN], fit.labels[:_DRAWN], marked, ["first arm", "second arm"]
        )
    console.say(f"wrote {arguments.output}")
