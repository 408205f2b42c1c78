"""Cross-validation on the labels, for the choice of a learner and for calibration."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._graph.top_scores import Scores, TopScores, largest_columns

_FOLDS = 5
_ENOUGH = 1000  # Held-out labels. More folds would move an accuracy by under 0.01.
FEWEST = 10
"""Fewer held-out labels than this say too little."""
_RANKED = 4096  # The points among whose margins a label's is ranked.

Learn = Callable[[Array], Mapping[str, Scores]]
"""From the numbers of the labels to learn from, to the (points, classes) scores of each learner."""


class HeldOut(NamedTuple):
    """One entry for each label that was held out."""

    classes: Array
    right: Array
    rank: Array
    """The share of all points that had a smaller margin."""


def margins(table: Scores) -> Array:
    """The best score less the second best."""
    scores = table.scores if isinstance(table, TopScores) else table
    top = np.partition(scores, -2, axis=1)[:, -2:] if scores.shape[1] > 1 else np.c_[0 * scores, scores]
    return top[:, 1] - top[:, 0]


def mid_ranks(among: Array, values: Array) -> Array:
    """The share of the sorted ``among`` that is below each value. A tie counts half, and no share is 0 or 1."""
    return (np.searchsorted(among, values) + np.searchsorted(among, values, "right") + 1) / (2 * len(among) + 2)


def folds(classes: Array) -> list[Array]:
    """The labels to hold out in turn, evenly from each class. A class with one label keeps it."""
    order = np.lexsort((np.random.default_rng(0).random(len(classes)), classes))
    order = order[np.bincount(classes)[classes[order]] > 1]
    if len(order) < max(FEWEST, len(classes) / 2) or classes.min() == classes.max():
        return []
    needed = -(-_ENOUGH * _FOLDS // len(order))
    return [order[first::_FOLDS] for first in range(min(needed, _FOLDS))]


def cross_validate(learners: Learn, places: Array, classes: Array) -> dict[str, HeldOut]:
    """Empty if the labels are too few. ``places`` are their rows in the scores."""
    found = defaultdict(list)
    for held in folds(classes):
        for name, scores in learners(np.setdiff1d(np.arange(len(classes)), held)).items():
            own = scores[places[held]]
            among = np.sort(margins(scores[np.arange(0, scores.shape[0], scores.shape[0] // _RANKED + 1)]))
            found[name].append((classes[held], largest_columns(own) == classes[held], mid_ranks(among, margins(own))))
    return {name: HeldOut(*map(np.concatenate, zip(*parts, strict=True))) for name, parts in found.items()}
