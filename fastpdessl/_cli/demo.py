"""`fastpdessl demo`."""

from argparse import Namespace

import numpy as np

from .. import datasets
from .._core.atomic import new_file
from .._core.scalars import whole
from .._learn.api import classify
from . import console
from .outputs import picture_format
from .plot import DRAWN, scatter

_WARM_UP = 10**6  # Enough points to load the kernels that only large jobs use.
_PICKS = 5


def run(arguments: Namespace) -> None:
    scan = arguments.scan
    kind = picture_format(arguments.output)
    n = whole(arguments.points, "--points", 10_000 if scan else 2)
    with new_file(arguments.output) as draft:
        points, truth = datasets.town(n) if scan else datasets.spirals(n)
        codes = np.unique(truth, return_inverse=True)[1]
        labelled = np.concatenate(
            [np.flatnonzero(codes == code)[: _PICKS if scan else 1] for code in range(codes.max() + 1)]
        )
        for size in (_WARM_UP, n):  # A first job loads the kernels before the clock starts.
            fit = classify(
                points[:size],
                labelled,
                codes[labelled],
                method="auto" if scan else "continuum",
                features="shape" if scan else None,
            )
        what = f"a town, {_PICKS} picks a class" if scan else "two spirals, one label on each"
        console.say(f"{n:,} points on {what}")
        console.say(f"accuracy {np.mean(fit.labels == codes):.4f}")
        console.say(f"time {sum(fit.report['seconds'].values()):.2f} s: {console.stages(fit.report['seconds'])}")
        title = f"{n:,} points labelled from the {len(labelled)} ringed ones"
        marked = (points[labelled], codes[labelled])
        names = ["ground", "trees", "buildings"] if scan else ["first arm", "second arm"]
        scatter(draft, kind, title, "xyz", points[:DRAWN], fit.labels[:DRAWN], marked, names, scan=scan)
    console.say(f"wrote {arguments.output}")
