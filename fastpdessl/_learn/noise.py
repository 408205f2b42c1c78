"""Labels that may be wrong: each is weighed against what the others say, before a method extends them.

The soft labels at p = 2 minimise the graph's energy plus the sum of (u_i - y_i)^2 / (noise R).
That is kriging with the graph's Green's function as the covariance. R is half the median resistance between two
labels, so ``noise`` is the variance of a label's error as a fraction of the variance between places.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from .._core.labels import DENSE_CLASSES, Targets, agreed
from .._core.options import Auto
from .._core.reporting import ConvergenceWarning, warn
from .._core.types import Array, Report
from .._graph.graph import breadth_first, degrees
from .._graph.laplacian import Screened, for_screened
from .._solvers.kriging import Kriging
from .._solvers.scaling import softmax
from .folds import Folds

DENSE_LABELS = 400  # Up to this many, each label is left out in turn. Beyond, a sample chooses the noise.
_SCREENING = 3e-4  # tau hops^2: enough to make each component definite, and too little to be felt within one.
_TOL = 1e-5
_COLUMNS, _FOLDS = 64, 10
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


class SoftLabels:
    """The soft-label problem for labels at ``nodes``, which need not be distinct."""

    def __init__(self, w: csr_matrix, nodes: Array) -> None:
        self._w = w
        self._nodes = nodes
        self._best = 0.0
        hops = breadth_first(w, nodes).hops
        self._solver = for_screened(w, DENSE_LABELS, small=True)
        self._mass = degrees(w) * _SCREENING / max(hops[hops >= 0].mean(), 1.0) ** 2
        self.sample = np.sort(np.random.default_rng(0).permutation(len(nodes))[:DENSE_LABELS])
        """The labels that choose the noise."""
        system = Screened(w, self._mass, self._solver)
        some = nodes[self.sample]
        green = self._solve(system, some, np.eye(len(some)), some)
        resistances = np.add.outer(np.diag(green), np.diag(green)) - green - green.T
        apart = resistances[some[:, None] != some]
        self.resistance = float(np.median(apart)) / 2 if len(apart) else 1.0
        """R, the unit of the noise."""
        self._covariance = (green + green.T) / (2 * self.resistance)

    def among(self, kept: Array) -> "SoftLabels":
        """The problem for a mask of the labels, on the same graph and with the same best noise."""
        fewer, sampled = copy(self), kept[self.sample]
        fewer._nodes, fewer.sample = self._nodes[kept], np.cumsum(kept)[self.sample[sampled]] - 1
        fewer._covariance = self._covariance[np.ix_(sampled, sampled)]
        return fewer

    def _solve(self, system: Screened, sources: Array, strengths: Array, read: Array) -> Array:
        result = np.empty((len(read), strengths.shape[1]))
        for first in range(0, strengths.shape[1], _COLUMNS):
            part = slice(first, first + _COLUMNS)
            u = np.zeros((len(self._mass), result[:, part].shape[1]))
            np.add.at(u, sources, strengths[:, part])
            if not all(outcome.converged for outcome in system.solve(u, _TOL)):
                warn("weighing the labels against each other did not converge", ConvergenceWarning)
            result[:, part] = u[read]
        return result

    def _left_out(self, sampled: Array, noise: float) -> Array:
        return Kriging(self._covariance, max(noise, _TOL)).held_out(sampled, np.arange(len(sampled)))

    def best_noise(self, sampled: Array) -> float:
        """The noise with the least leave-one-out error on the (sample, columns) targets, to a factor of sqrt(2)."""

        def error(log: float) -> float:
            return float(np.square(sampled - self._left_out(sampled, 2**log)).sum())

        if not self._best:
            rough = min(np.arange(-10.5, 6, 2), key=error)
            self._best = float(2 ** min(rough + np.arange(-1.5, 1.5, 0.5), key=error))
        return self._best

    def _predict(self, y: Array, noise: float, used: Array, read: Array) -> Array:
        penalty = 1 / (noise * self.resistance)
        nodes = self._nodes[used]
        mean = y[used].mean(axis=0)
        shift = self._mass + penalty * np.bincount(nodes, minlength=len(self._mass))
        system = Screened(self._w, shift, self._solver)
        return mean + self._solve(system, nodes, penalty * (y[used] - mean), self._nodes[read])

    def smoothed(self, y: Array, noise: float) -> Array:
        """The minimiser at the labels, for (labels, columns) targets."""
        everyone = np.arange(len(y))
        return self._predict(y, noise, everyone, everyone)

    def held_out(self, y: Array, noise: float) -> Array:
        """What the other labels say at each one: the minimiser without it, or without a tenth if they are many."""
        if len(y) == len(self.sample):
            return self._left_out(y, noise)
        fold = Folds.deal(np.random.default_rng(0).permutation(len(y)), _FOLDS, y.argmax(axis=1))
        result = np.empty_like(y)
        for number in range(_FOLDS):
            result[fold == number] = self._predict(y, noise, fold != number, fold == number)
        return result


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
