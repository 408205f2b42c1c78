"""Several learners' answers as one."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._gate.labels import agreed
from .._graph.top_scores import as_dense
from .._methods.interface import Fitted, HeldOut, Job, Learner, Sample
from .._methods.on_graph import sampled
from .._methods.small_graph import StandIn
from .._predictors.blend import Blend
from .._predictors.calibration import CERTAIN
from .._predictors.interface import Predictor
from .._predictors.on_field import Pinned
from .._predictors.on_nodes import AtNodes, Interpolant
from .._predictors.reweighted import Reweighted, class_factors, reweigh
from .._solvers.scaling import Range
from .._solvers.softmax import softmax
from .weigh import Weights, weigh_classes, weigh_values

_NEGLIGIBLE = 0.02  # A learner with a smaller share is not worth evaluating at every point.


def _summed(
    job: Job, fits: list[Any], factors: Array, offsets: Array, limits: Range | None
) -> tuple[Predictor, Predictor]:
    # A lone learner of values has weight 1, and keeps to the labels' range by itself.
    if limits and len(fits) == 1 and not job.of_scan:
        return fits[0].predictor, fits[0].own
    unpinned = [fit.own.predictor if isinstance(fit.own, Pinned) else fit.own for fit in fits]
    targets = job.targets if job.of_scan else agreed(job.points, job.targets)
    own = Pinned(Blend(unpinned, factors, offsets, limits), job.rows, targets)
    return Blend([fit.predictor for fit in fits], factors, offsets, limits), own


def _summed_at_nodes(
    job: Job, first: Any, fits: list[Any], factors: Array, offsets: Array, limits: Range | None
) -> tuple[Predictor, Predictor]:
    """The sum is made once, so that predicting takes one search, with the first learner's index."""
    table = np.tile(offsets, (len(first.own.table), 1))
    for factor, fit in zip(factors.tolist(), fits, strict=True):
        table += factor * fit.own.table
    table = np.clip(table, limits.low, limits.high) if limits else softmax(table).clip(100 * CERTAIN)
    labelled = first.own.node[job.rows]
    table[labelled] = agreed(labelled, job.targets).dense()
    return first.predictor.with_values(table), replace(first.own, table=table)


class Ensemble:
    """The learners, fitted, with their scores on the held-out labels."""

    def __init__(self, job: Job, learners: list[Learner]) -> None:
        self._job = job
        self._learners = learners
        self.fits = [learner.fit(job) for learner in learners]
        self._held = [(fit.held_out or StandIn(job).held_out)() for fit in self.fits]
        self._y = job.targets[job.tried].dense()

    def weigh(self, only: Learner | None = None) -> Weights:
        """The weights of all the learners, or of ``only`` one as if it ran alone."""
        which = [k for k, learner in enumerate(self._learners) if only in (None, learner)]
        held, priors = [self._held[k] for k in which], [self._learners[k].prior for k in which]
        job = self._job
        if job.classes:
            return weigh_classes(held, self._y * job.votes[:, None], priors, (job.counts, job.shares))
        return weigh_values(held, self._y, priors, job.votes.sum())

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
        fits = [self.fits[k] for k in kept]
        if all(isinstance(fit.own, AtNodes) for fit in self.fits):
            predictor, own = _summed_at_nodes(job, first, fits, factors, weights.offsets, limits)
        else:
            predictor, own = _summed(job, fits, factors, weights.offsets, limits)
        job.watch.lap("weigh")
        return Fitted(predictor, own, report, lambda: weights.held_out)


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


def with_priors(fitted: Fitted, priors: Array | None, sample: Sample) -> Fitted:
    """The scores, scaled so that each class wins its known share of the points."""
    if priors is None:
        return fitted
    predictor, own, report, held_out = fitted
    if isinstance(own, AtNodes) and isinstance(predictor, Interpolant):
        factors = class_factors((table := as_dense(own.table))[own.node[np.sort(sample.rows)]], priors)
        table = reweigh(table, factors)
        predictor, own = predictor.with_values(table), replace(own, table=table)
    else:
        factors = class_factors(predictor.values(sample.points), priors)
        predictor, own = Reweighted(predictor, factors), Reweighted(own, factors)
    report = report | {"priors": [None if np.isnan(share) else share for share in priors.tolist()]}
    return Fitted(predictor, own, report, held_out and partial(_shifted, held_out, np.log(factors)))


def _shifted(held_out: HeldOut, offsets: Array) -> Array:
    return held_out() + offsets
