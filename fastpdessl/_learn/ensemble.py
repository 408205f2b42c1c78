"""Several learners' answers as one."""

from typing import Any

import numpy as np

from .._base.types import Array
from .._gate.labels import agreed
from .._methods.interface import Fitted, Job, Learner
from .._methods.on_graph import sampled
from .._methods.small_graph import StandIn
from .._predictors.blend import Blend
from .._predictors.calibration import CERTAIN
from .._predictors.on_field import Pinned
from .._predictors.on_nodes import AtNodes, Interpolant
from .._solvers.scaling import Range
from .._solvers.softmax import softmax
from .weigh import Weights, weigh_classes, weigh_values

_NEGLIGIBLE = 0.02  # A learner with a smaller share is not worth evaluating at every point.


class Ensemble:
    """The learners, fitted, with their scores on the held-out labels."""

    def __init__(self, job: Job, learners: list[Learner]) -> None:
        self._job = job
        self._learners = learners
        self.fits = [learner.fit(job) for learner in learners]
        self._held = [(fit.held_out or StandIn(job).held_out)() for fit in self.fits]
        self._y = job.targets[job.tried].dense()

    def weigh(self, which: slice = slice(None)) -> Weights:
        priors = [learner.prior for learner in self._learners[which]]
        job = self._job
        if job.classes:
            return weigh_classes(self._held[which], self._y * job.votes[:, None], priors, (job.counts, job.shares))
        return weigh_values(self._held[which], self._y, priors, job.votes.sum())

    def merit(self, held: Array) -> float:
        """The share of the held-out classes that are right, or the root-mean-square error of the values."""
        if self._job.classes:
            return float(np.mean(held.argmax(axis=1) == self._y.argmax(axis=1)))
        unit = np.ptp(self._y) or 1.0
        return float(unit * np.sqrt(np.square((held - self._y) / unit).mean()))

    def blended(self, weights: Weights) -> Fitted:
        """Labelled rows keep their labels, and values stay within the labels' range."""
        job, first = self._job, self.fits[0]
        names = [learner.name for learner in self._learners]
        report = first.report | {
            "learner": names[weights.shares.argmax()],
            "learners": dict(zip(names, weights.shares.tolist(), strict=True)),
            "held_out": dict(zip(names, map(self.merit, self._held), strict=True)),
        }
        limits = None if job.classes else Range.of(job.targets.dense())
        kept = np.flatnonzero(weights.shares >= _NEGLIGIBLE)
        factors = weights.factors[kept] / (weights.factors[kept].sum() if limits else 1)
        owns: list[Any] = [self.fits[k].own for k in kept]
        if (
            isinstance(first.predictor, Interpolant)
            and isinstance(first.own, AtNodes)
            and all(isinstance(own, AtNodes) for own in owns)
        ):
            table = np.tile(weights.offsets, (len(owns[0].table), 1))
            for factor, own in zip(factors.tolist(), owns, strict=True):
                table += factor * own.table
            table = np.clip(table, limits.low, limits.high) if limits else softmax(table).clip(100 * CERTAIN)
            table[owns[0].node[job.rows]] = agreed(owns[0].node[job.rows], job.targets).dense()
            parts: Any = first.predictor.with_values(table), AtNodes(table, owns[0].node, first.own.nodes)
        else:
            predictor = Blend([self.fits[k].predictor for k in kept], factors, weights.offsets, limits)
            own = Blend([getattr(own, "predictor", own) for own in owns], factors, weights.offsets, limits)
            parts = predictor, Pinned(own, job.rows, job.targets if job.of_scan else agreed(job.points, job.targets))
        job.watch.lap("weigh")
        return Fitted(parts[0], parts[1], report, lambda: weights.held_out)


def _together(job: Job, learners: list[Learner]) -> Fitted:
    if len(learners) == 1:
        return learners[0].fit(job)
    ensemble = Ensemble(job, learners)
    return ensemble.blended(ensemble.weigh())


def run(job: Job, learners: list[Learner]) -> Fitted:
    """Fit the learners, on a sample if their graph needs one, and weigh them."""
    if not (learners[0].on == "graph" and (sample := sampled(job))):
        return _together(job, learners)
    fitted = _together(sample, learners)
    own = Pinned(fitted.predictor, job.rows, job.targets)
    return fitted._replace(own=own, report=fitted.report | {"sample": sample.cloud.n})
