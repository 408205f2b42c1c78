"""Which labels are held out together, and what each counts for. Every score on held-out labels uses these splits.

Labels from one stroke of a brush would vouch for each other, so they are held out as a spatial block. A held-out label
should be about as far from the other labels as a usual point is from its nearest label. That is nearest-neighbour
distance matching.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._core.labels import FIRST_OF_A_CLASS, Labels, Targets, turns
from .._core.once import cached_property
from .._core.threads import thread_map
from .._core.types import Array, Points
from .._search.exact import Neighbours, searchable
from .._solvers.kriging import squared_distances
from .prepared import FAR_OUT

FEWEST = 10
"""Fewer held-out labels than this say too little to calibrate a confidence, or to weigh values."""
FEW_POINTS = 2048
"""So many of the sample's points are compared with the labels."""
_MOST_HELD_OUT = 1000  # More would move an accuracy by under 0.01.
FOLDS = 5
_NEAREST_OF = 4000
_MOST_LABELS = 2000
# Labels count as blocks if they are nearer to each other than a usual point is to them this often. At random that is
# a half, and a quarter of the points in a cluster with no label makes it 0.625.
_CLUSTERED, _MATCHED = 0.75, 0.5


def _nearer(distances: Array, usual: Array) -> float:
    """The chance that one of the ``distances`` is below one of the sorted ``usual``."""
    return float(1 - np.searchsorted(usual, distances, "right").mean() / len(usual))


def _blocks(labelled: Points, sample: Points, order: Array) -> Array | None:
    """The number of each label's block, or None if the labels lie as the points do. ``order`` is a random one."""
    used = searchable(labelled[order[:_MOST_LABELS]])
    sites = Neighbours(used)
    usual = np.sort(sites.query(sample, 1)[0][:, 0])
    usual = usual[usual > 0]
    count = used.shape[0]
    if count < 3 or not len(usual) or _nearer(sites.query(used, 2)[0][:, 1], usual) < _CLUSTERED + 0.5 / count**0.5:
        return None
    centred = used if issparse(used) else used - used.mean(axis=0)
    squares = squared_distances(centred, centred)
    # Farthest-point sampling gives ever more centres. The most whose blocks are far enough apart are kept.
    centres, nearest, block = [0], squares[0].copy(), np.zeros(count, np.int64)
    kept = wanted = 2
    while len(centres) < count and nearest.max() > 0:
        centres.append(int(nearest.argmax()))
        block[squares[centres[-1]] < nearest] = len(centres) - 1
        nearest = np.minimum(nearest, squares[centres[-1]])
        if len(centres) == wanted:
            if _nearer(squares.min(axis=1, where=block[:, None] != block, initial=np.inf), usual) > _MATCHED:
                break
            kept, wanted = wanted, wanted + wanted // 8 + 1
    return Neighbours(searchable(used[centres[:kept]])).query(searchable(labelled), 1)[1][:, 0].astype(np.int64)


class Split(NamedTuple):
    places: Array
    """Where the held-out labels are in ``Folds.validation``."""
    test: Array
    train: Array
    """The labels that remain without the ``test`` ones and their blocks."""
    targets: Targets
    """What a learner is to take the ``train`` labels for."""


@dataclass(frozen=True)
class Folds:
    labels: Labels
    """The labels as they were given, one for each row. Held-out scores are always judged against these."""
    points: tuple[Points, Points]
    """The labelled points and a sample of all, in the learners' space."""
    positions: tuple[Points, Points]
    """The same where a brush would make blocks, which for a scan is among its coordinates."""
    soften: Callable[[Array], Targets] | None = None
    """If labels may be wrong: the targets of some of them, which have not seen the others."""

    @property
    def _has_positions(self) -> bool:
        """The nodes of a user's graph have none."""
        return bool(self.points[0].shape[1])

    @cached_property
    def blocks(self) -> Array | None:
        return _blocks(*self.positions, self.labels.order) if self._has_positions else None

    @property
    def one_at_a_time(self) -> bool:
        """Whether a learner may leave out each label alone, as some can at no cost, in place of the ``splits``."""
        return self.blocks is None and not self.soften

    @cached_property
    def validation(self) -> Array:
        """The labels that are held out, in order. A class keeps its only label or block, and values need three."""
        labels = self.labels
        first, kinds = labels.order[:_MOST_HELD_OUT], labels.targets.winners()
        if labels.targets.levels < 2 or len(kinds) < 3 or not self._can_judge(labels.counts):
            return first[:0]
        if not labels.classes:  # The error at an outlier says nothing of any other point, and would outweigh them all.
            sites = Neighbours(searchable(self.points[0][first]))
            squares = sites.query(sites.points, 2)[0][:, 1]
            first = first[squares <= (FAR_OUT**2 * np.quantile(squares, 0.95) or np.inf)]
        spare = labels.counts
        if self.blocks is not None:
            spare = np.bincount(np.unique(np.c_[kinds, self.blocks], axis=0)[:, 0], minlength=len(spare))
        return first[spare[kinds[first]] > 1] if self._can_judge(spare) else first[:0]

    def _can_judge(self, counts: Array) -> bool:
        """Two classes must have a label to spare, unless one has enough to show how often it is mistaken."""
        return bool((counts > 1).sum() > self.labels.classes or counts.max() >= FEWEST)

    @property
    def truth(self) -> Array:
        """The (validation, columns) targets."""
        return self.labels.targets[self.validation].dense()

    @property
    def independent(self) -> int:
        """The number of held-out labels or blocks."""
        return len(self.validation if self.blocks is None else np.unique(self.blocks[self.validation]))

    @cached_property
    def class_fractions(self) -> Array:
        """The fraction of the points whose nearest label is of each class. It need not be the labels' own fraction.

        A class would gain by having many labels, so each has no more than the median class here.
        """
        if not self._has_positions:
            return (self.labels.counts + 1.0) / (self.labels.counts + 1.0).sum()
        (labelled, sample), order, kinds = self.points, self.labels.order, self.labels.targets.winners()
        used = order[turns(kinds[order]) < max(np.median(self.labels.counts), FIRST_OF_A_CLASS)][:_NEAREST_OF]
        nearest = Neighbours(searchable(labelled[used])).query(sample, 1)[1][:, 0]
        counts = np.bincount(kinds[used[nearest]], minlength=self.labels.targets.columns) + 1.0
        return counts / counts.sum()

    @cached_property
    def importance(self) -> Array:
        return self.weighted(1.0)

    def weighted(self, skill: float) -> Array:
        """The weight of each held-out label. The weights sum to the effective number of labels.

        People seldom label classes in their true proportions, so each class counts by its fraction of the points. Those
        fractions come from the labels, and hold only as far as they have the ``skill`` to tell the classes apart.
        Beyond that the labels' own fractions stand. A block counts as one label.
        """
        block = np.arange(len(self.validation)) if self.blocks is None else self.blocks[self.validation]
        each, kinds = 1 / np.bincount(block)[block], self.labels.targets.winners()[self.validation]
        factors = np.ones(len(each))
        if self.labels.classes:
            factors = skill * self.class_fractions[kinds] * each.sum() / np.bincount(kinds, each)[kinds] + (1 - skill)
        return each * factors * (each @ factors) / (each @ factors**2)

    @staticmethod
    def deal(order: Array, count: int, classes: Array | None = None) -> Array:
        """The fold of each label or block. They are dealt in that ``order``, a class at a time, so folds are alike."""
        folds = np.empty(len(order), np.int64)
        folds[order if classes is None else order[np.argsort(classes[order], kind="stable")]] = np.arange(len(order))
        return folds % count

    @cached_property
    def splits(self) -> list[Split]:
        """Folds that are stratified by class, and that each take about a fifth of the labels at most."""
        validation, targets = self.validation, self.labels.targets
        block = np.arange(len(targets)) if self.blocks is None else self.blocks
        held, first = np.unique(block[validation], return_index=True)
        count = min(max(-(-FOLDS * np.isin(block, held).sum() // len(block)), 2), len(held))
        folds = self.deal(np.argsort(first), max(count, 1), targets.winners()[validation[first]])
        splits = []
        for out in (np.isin(block, held[folds == fold]) for fold in range(count)):
            places, train = np.flatnonzero(out[validation]), np.flatnonzero(~out)
            splits.append(
                Split(places, validation[places], train, self.soften(train) if self.soften else targets[train])
            )
        return splits

    def predict(self, fit_and_predict: Callable[[Split], Array], *, side_by_side: bool = False) -> Array:
        """A row for each of the ``validation`` labels, from a function that gives those of one split."""
        parts = thread_map(fit_and_predict, self.splits) if side_by_side else list(map(fit_and_predict, self.splits))
        return np.concatenate(parts)[np.argsort(np.concatenate([split.places for split in self.splits]))]
