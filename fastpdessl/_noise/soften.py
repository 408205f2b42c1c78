"""The targets that noisy labels deserve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import warn
from .._base.types import Array, Report
from .._gate.labels import DENSE_CLASSES, Targets, agreed
from .._options.names import Auto
from .._solvers.softmax import softmax
from .soft_labels import SoftLabels

_FEWEST = 3  # With fewer labels, of one class or in all, leaving one out says nothing.
_CLASS_NOISES = np.r_[0, 2.0 ** np.arange(-7, 2.1, 0.25)]
# Vague votes and wrong labels explain the same disagreements. To tell them apart, a point is taken to belong to a
# class that has no vote there at most once in this many times.
_SURPRISE = 200
_SHARPENINGS = 2.0 ** np.arange(0, 3, 0.25)
_CALIBRATED_ON = 2000
_NO_VOTE = 0.03  # Votes below this fraction of a typical one are all alike.
# A value is overruled if it moves by 3 standard deviations, which is 4.5 medians, and by this fraction of the range.
_OUTLYING, _NOTICEABLE = 4.5, 0.05


@dataclass(frozen=True)
class Softened:
    targets: Targets
    noise: float
    doubts: Array
    """How strongly each label is overruled, and 0 if it is not."""


def _calibrate(votes: Array, given: Array, noises: Array, sharpnesses: Array) -> tuple[float, float]:
    """The sharpness and the noise under which the held-out votes make the ``given`` classes most likely."""
    step = len(given) // _CALIBRATED_ON + 1
    classes = votes.shape[1]
    votes = votes[::step]
    given = given[::step, None]
    agreed = np.array([np.take_along_axis(softmax(sharpness * votes), given, 1) for sharpness in sharpnesses])
    likelihoods = np.log((agreed + noises / classes + 1e-300) / (1 + noises)).sum(axis=1)
    chosen = int(likelihoods.max(axis=0).argmax())
    return float(sharpnesses[likelihoods[:, chosen].argmax()]), float(noises[chosen])


def _classes(soft: SoftLabels, targets: Targets, noise: float | Auto, checked: Array) -> Softened:
    """A label is taken to be a blind guess with odds ``noise``. Its target is then the chance of each class, given
    the label and what the others vote for there."""
    y = targets.dense()
    given = targets.winners()
    own = np.arange(len(targets))
    noises = _CLASS_NOISES if noise == "auto" else np.array([noise])
    sharpnesses = np.log(_SURPRISE * (targets.columns - 1)) * _SHARPENINGS
    smoothing = soft.best_noise(y[soft.sample])
    voices = y
    for _ in range(2):  # In the second round, each label has only as much voice as it was found to deserve.
        votes = soft.held_out(voices, smoothing)
        # On a log scale the runner-up, which an honest error picks, stands out from the classes that a slip picks.
        votes = np.log(np.maximum(votes, 0) / (np.ptp(votes, axis=1).mean() or 1) + _NO_VOTE) / -np.log(_NO_VOTE)
        sharpness, found = _calibrate(votes[checked], given[checked], noises, sharpnesses)
        beliefs = (softmax(sharpness * votes) + 1e-300) * (y + found / targets.columns)
        beliefs /= beliefs.sum(axis=1, keepdims=True)
        standing = np.bincount(given, beliefs.argmax(axis=1) == given) > 0
        exact = ~(checked & standing[given])  # No class loses all its labels.
        beliefs[exact] = y[exact]
        trust = beliefs[own, given][:, None]
        noises = np.array([found])
        voices = trust * y + (1 - trust) * y.mean(axis=0)
    doubts = np.where(beliefs.argmax(axis=1) != given, 1 - beliefs[own, given], 0)
    return Softened(Targets(beliefs, own), found, doubts)


def _values(soft: SoftLabels, targets: Targets, noise: float | Auto) -> Softened:
    y = targets.dense()
    low = y.min()
    span = np.ptp(y)
    unit = (y - low) / span
    found = soft.best_noise(unit[soft.sample]) if noise == "auto" else noise
    smoothed = np.clip(soft.smoothed(unit, found), 0, 1)
    moved = np.abs(smoothed - unit)[:, 0]
    doubts = np.where(moved > max(_OUTLYING * np.median(moved), _NOTICEABLE), moved, 0)
    return Softened(Targets(low + span * smoothed, np.arange(len(y))), found, doubts)


class Softener:
    """The targets for labels at these ``nodes`` of a graph, or for some of them without a look at the others."""

    def __init__(self, w: csr_matrix, nodes: Array, targets: Targets, noise: float | Auto, *, classes: bool) -> None:
        if targets.columns > DENSE_CLASSES:
            raise ValueError(f"noise takes up to {DENSE_CLASSES:,} classes, and there are {targets.columns:,}")
        self._nodes, self._given, self._classes, self._noise = nodes, targets, classes, noise
        self._soft = SoftLabels(w, nodes) if self._checked(targets).any() else None
        if not self._soft and targets.levels > 1:
            warn(f"the labels were kept exact: noise needs {_FEWEST} or more{' of a class' * classes} to compare")
        self.all = self.among(np.ones(len(nodes), bool))
        self._noise = self.all.noise

    def _checked(self, targets: Targets) -> Array:
        """Which labels have enough others to be compared with."""
        counts = np.bincount(targets.index)[targets.index]
        enough = counts >= _FEWEST if self._classes else len(targets) >= (_FEWEST if self._noise == "auto" else 2)
        return enough & (counts < len(targets))

    def among(self, kept: Array) -> Softened:
        """For a mask of the labels. The level of noise is the one that all of them chose."""
        targets = self._given[kept]
        found, checked = Softened(targets, 0.0, np.zeros(len(targets))), self._checked(targets)
        if self._soft and checked.any():
            soft = self._soft.among(kept)
            found = (
                _classes(soft, targets, self._noise, checked) if self._classes else _values(soft, targets, self._noise)
            )
        return replace(found, targets=agreed(self._nodes[kept], found.targets))

    def report(self, rows: Array) -> Report:
        """It names the overruled labels by their ``rows``, the most doubtful first."""
        overruled = np.argsort(-self.all.doubts, kind="stable")[: np.count_nonzero(self.all.doubts)]
        return {"noise": self.all.noise, "overruled": rows[overruled].tolist()}
