"""How the cost grows: the exponent a in time ~ size^a, between two sizes. A cost that turns quadratic has a = 2."""

from functools import partial
from math import log
from timeit import repeat

import numpy as np

import fastpdessl as fp

from . import history, inputs
from .inputs import cases, sized


class _Growth(history.Benchmarks):
    """``prepare`` returns the job of a size. ``SIZES`` has the smaller size of each case."""

    param_names = ["job"]
    FACTOR = 4

    def track_exponent(self, job):
        size = self.SIZES[job] // sized(10, 1)
        small, large = (self.prepare(job, size * factor) for factor in (1, self.FACTOR))
        small()
        return log(min(repeat(large, number=1, repeat=2)) / min(repeat(small, number=1, repeat=3)), self.FACTOR)

    track_exponent.unit = "exponent"


class Points(_Growth):
    SIZES = {"continuum": 10**6, "graph": 40_000, "embeddings": 15_000, "scan": 200_000}
    params = [cases(*SIZES)]

    def prepare(self, job, n):
        if job in ("continuum", "graph"):
            return partial(fp.regress, *inputs.regression(n), method=job)
        points, truth = fp.datasets.town(n) if job == "scan" else fp.datasets.embeddings(n, 32)
        rows = inputs.draws(truth, 5, 1)[0]
        options = {"features": "shape"} if job == "scan" else {"search": "approximate"}
        return partial(fp.classify, points, rows, truth[rows], **options)


class Labels(_Growth):
    SIZES = {"continuum": 250, "graph": 1000, "auto": 250, "noise": 75}
    params = [cases(*SIZES)]

    def prepare(self, job, labels):
        options = {"noise": "auto"} if job == "noise" else {"method": job}
        return partial(fp.regress, *inputs.regression(20_000, 2, labels), **options)


class Classes(_Growth):
    SIZES = {"continuum": 20, "graph": 20, "poisson": 20}
    params = [cases(*SIZES)]

    def prepare(self, job, classes):
        return partial(fp.classify, *inputs.classification(10_000, classes), method=job)


class Suggestions(_Growth):
    SIZES = {"plane": 400, "embeddings": 100}
    params = [cases(*SIZES)]

    def prepare(self, job, count):
        points, truth = fp.datasets.spirals(20_000) if job == "plane" else fp.datasets.embeddings(5000, 32)
        return partial(fp.classify(points, np.arange(20), truth[:20]).suggest, count)
