"""The defaults on many kinds of real data, each beside whichever simple learner does best on it."""

from collections import defaultdict

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import fastpdessl as fp

from ..suite import inputs
from . import data, peers
from .jobs import on_the_rest

_ROWS, _AXES = 4000, 128


def _first_classes(points, truth, count):
    return points[truth < count], truth[truth < count]


def _sources():
    yield from data.tables("penbased", "optdigits", "satimage", "mnist5k", "cytometry", "pines", "cifar").items()
    for name, (points, truth) in data.tables("magic", "spambase", "vehicle", "wdbc").items():
        yield name, (scale(points), truth)
    for name, sentences in data.sentences().items():
        yield name, _first_classes(*sentences, 25)
        if name == "banking":
            points, truth = _first_classes(*sentences, 30)
            yield f"{name}, 25 intents as one", (points, truth.clip(max=5))
    for name, (points, truth) in data.images().items():
        yield name, (points, truth)
        kept = np.random.default_rng(1).random(len(truth)) < 0.6**truth
        yield f"{name}, unequal", (points[kept], truth[kept])


def _pool(points, truth):
    """A random sample of the rows, without copies, and with no class that 20 labels would use up."""
    rows = np.random.default_rng(0).permutation(len(truth))[:_ROWS]
    rows = rows[np.sort(np.unique(points[rows], axis=0, return_index=True)[1])]
    rows = rows[np.bincount(truth[rows])[truth[rows]] > 20]
    return points[rows].astype(float), np.unique(truth[rows], return_inverse=True)[1]


def _draws(truth):
    """At random, each class has one label, and nine times as many more fall where they will."""
    draws = {f"{count} a class": inputs.draws(truth, count) for count in (1, 5, 20)}
    anywhere = inputs.draws(np.zeros(len(truth)), 9 * (truth.max() + 1))
    return draws | {"at random": list(map(np.union1d, draws["1 a class"], anywhere))}


def _for_peers(points):
    points = (points - points.mean(axis=0)) / np.sqrt(points.var(axis=0).sum())
    return PCA(_AXES, random_state=0).fit_transform(points) if points.shape[1] > _AXES else points


def _accuracies(points, truth):
    cloud, scaled = fp.prepare(points), _for_peers(points)
    for labels, draws in _draws(truth).items():
        ours = np.mean([on_the_rest(truth, cloud.classify(rows, truth[rows]).labels, rows) for rows in draws])
        theirs, peer = max(
            (np.mean([on_the_rest(truth, learn(scaled, rows, truth[rows]), rows) for rows in draws]), name)
            for name, learn in peers.SIMPLE.items()
        )
        yield {"labels": labels, "ours": ours, "theirs": theirs, "lead": ours - theirs, "peer": peer}


def pools():
    """The accuracy over five draws of the labels, on each pool; then its mean and its worst case over the pools."""
    found = defaultdict(list)
    for name, source in _sources():
        for row in _accuracies(*_pool(*source)):
            found[row["labels"]].append(row := {"data": name, **row})
            yield row
    for labels, rows in found.items():
        means = {key: np.mean([row[key] for row in rows]) for key in ("ours", "theirs", "lead")}
        yield {"data": "mean", "labels": labels, **means, "behind": sum(row["lead"] < 0 for row in rows)}
        worst = min(rows, key=lambda row: row["lead"])
        yield worst | {"data": f"worst: {worst['data']}"}
