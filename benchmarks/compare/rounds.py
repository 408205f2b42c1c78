"""Rounds of labels on real data: what suggestions gain, what the learners add, and whether the confidence holds."""

from collections import defaultdict

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score

import fastpdessl as fp

from ..suite import inputs
from . import data
from .jobs import on_the_rest


def _clouds():
    sets = {"digits": (*load_digits(return_X_y=True), {}), "places": (*data.places(), {})}
    sets |= {name: (*problem, {"metric": "cosine"}) for name, problem in list(data.sentences().items())[:1]}
    sets |= {name: (*problem, {"features": "shape"}) for name, problem in list(data.tiles().items())[-1:]}
    return ((name, fp.prepare(points, **options), truth) for name, (points, truth, options) in sets.items())


def suggestions():
    """From one label a class, rounds of as many labels as there are classes. The accuracy is over five draws."""
    for name, cloud, truth in _clouds():
        classes = truth.max() + 1
        scores = defaultdict(list)
        for seed, first in enumerate(inputs.draws(truth, 1)):
            asked = first
            drawn = np.random.default_rng(seed).permutation(np.setdiff1d(np.arange(len(truth)), first))
            for turn in range(6):
                for way, rows in (("at random", np.r_[first, drawn[: turn * classes]]), ("suggested", asked)):
                    rows = rows[truth[rows] >= 0]
                    fit = cloud.classify(rows, truth[rows])
                    scores[turn, way].append(on_the_rest(truth, fit.labels, rows))
                if turn < 5:
                    more = fit.suggest(classes + np.count_nonzero(truth[asked] < 0))
                    asked = np.r_[asked, more[~np.isin(more, asked)][:classes]]
        for turn in range(6):
            means = {way: np.mean(scores[turn, way]) for way in ("suggested", "at random")}
            yield {"data": name, "labels": (turn + 1) * classes, **means}


def learners():
    """The accuracy of `auto` beside Poisson learning's, and each learner's weight in the last draw."""
    for name, (points, truth) in ({"digits": load_digits(return_X_y=True)} | data.sentences()).items():
        clouds = {method: fp.prepare(points, metric="cosine", method=method) for method in ("poisson", "auto")}
        for count in (5, 20):
            scores = defaultdict(list)
            for rows in inputs.draws(truth, count, 3):
                for method, cloud in clouds.items():
                    fit = cloud.classify(rows, truth[rows])
                    scores[method].append(on_the_rest(truth, fit.labels, rows))
            means = {method: np.mean(found) for method, found in scores.items()}
            yield {
                "data": name,
                "a class": count,
                **means,
                **{f"weight of {k}": v for k, v in fit.report["learners"].items()},
            }


def confidence():
    """How far the confidence is from the fraction that is right, over its deciles; and how it ranks mistakes (AUC)."""
    for name, cloud, truth in _clouds():
        for count in (5, 20):
            figures = []
            for rows in inputs.draws(truth, count):
                fit = cloud.classify(rows, truth[rows])
                rest = np.setdiff1d(np.flatnonzero(truth >= 0), rows)
                chance, right = fit.scores[rest].max(axis=1), (fit.labels == truth)[rest]
                off = np.mean(
                    [abs(chance[part].mean() - right[part].mean()) for part in np.array_split(chance.argsort(), 10)]
                )
                figures.append((off, roc_auc_score(right, chance), fit.report["estimated_accuracy"], right.mean()))
            means = zip(("off by", "AUC", "estimated", "accuracy"), np.mean(figures, axis=0), strict=True)
            yield {"data": name, "a class": count, **dict(means)}
