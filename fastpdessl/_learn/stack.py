"""Several learners' answers as one, with weights from their scores on held-out labels.

For classes, the log-odds are the sum of w_k scores_k, plus gamma_1 log(the class's number of labels), plus
gamma_2 log(its fraction of the points). For values, the prediction is the mean with weights w_k. The weights are the
mode of their posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._core.labels import agreed
from .._core.types import Array
from .._graph.many_classes import as_dense
from .._search.exact import searchable
from .._solvers.scaling import Range, median_margin, softmax
from .folds import Folds, Split
from .learners import Fitted, Learner, Problem
from .predictors.calibration import CERTAIN
from .predictors.combined import Blend, Reweighted, class_factors, reweigh, rows_for
from .prepared import Prepared

# The priors are normal. Each log w_k has its own deviation, and they share one for their common scale. These were
# chosen with the learners' priors, as docs/methods.md describes.
_OWN_DEVIATION, _COMMON_DEVIATION = 1.3, 1.0
_GAMMA_DEVIATION = 0.5
# Some labels are right or wrong whatever the scores say. The prior on their fraction is as strong as 10 labels.
_USUAL_NOISE, _PRIOR_LABELS = 0.03, 10
_STEPS, _TOL = 40, 1e-3

Likelihood = Callable[[Array], tuple[float, Array, Array]]
"""From the parameters to the log-likelihood, its gradient and Fisher's information."""
_LEAST_SCORE = 100 * CERTAIN  # Only a label may be certain.
_ODDS_KEPT = 15.0  # Log-odds well below this are hardly drawn in.
_NEGLIGIBLE = 0.02  # A learner with a smaller fraction is not worth evaluating at every point.


class Weights(NamedTuple):
    factors: Array
    """What each learner's scores are multiplied by."""
    fractions: Array
    """The factors in units of each learner's usual margin, scaled to sum to 1."""
    offsets: Array
    """What is added to each column."""
    noise_rate: float
    evidence: float
    """The log-posterior at its mode, less the log-likelihood of guessing with no scores at all."""


def _mode(likelihood: Likelihood, priors: Sequence[float], gammas: int = 0) -> tuple[Array, float]:
    """Fisher scoring on log w, followed by so many gammas. A step is halved until the posterior rises."""
    mean = np.r_[np.log(priors), np.zeros(gammas)]
    covariance = np.diag([_OWN_DEVIATION**2] * len(priors) + [_GAMMA_DEVIATION**2] * gammas)
    covariance[: len(priors), : len(priors)] += _COMMON_DEVIATION**2
    precision = np.linalg.inv(covariance)
    theta, best, step = mean, -np.inf, np.zeros(len(mean))
    for _ in range(_STEPS):
        value, gradient, information = likelihood(theta + step)
        pull = precision @ (mean - theta - step)
        value -= pull @ covariance @ pull / 2
        if value < best - _TOL:
            step /= 2
            continue
        theta, gain, best = theta + step, value - best, value
        step = np.linalg.solve(information + precision, gradient + pull)
        step /= max(np.abs(step).max(), 1.0)
        if gain < _TOL:
            break
    return theta, best


def weigh(folds: Folds, held: Sequence[Array], priors: Sequence[float], places: Array | slice = slice(None)) -> Weights:
    """``held`` has each learner's scores on the held-out labels, of which only those at ``places`` are looked at."""
    held, truth, importance = [scores[places] for scores in held], folds.truth[places], folds.importance[places]
    if not folds.labels.classes:
        return weigh_values(held, truth, priors, importance.sum())
    return weigh_classes(held, truth * importance[:, None], priors, (folds.labels.counts, folds.class_fractions))


def weighed_without(folds: Folds, held: Sequence[Array], priors: Sequence[float]) -> Array:
    """The weighted scores at the held-out labels, each by weights that its own split had no say in."""

    def of_split(split: Split) -> Array:
        others = np.setdiff1d(np.arange(len(folds.validation)), split.places)
        weights = weigh(folds, held, priors, others if len(others) else split.places)
        scores = np.array([scores[split.places] for scores in held])
        return np.tensordot(weights.factors, np.maximum(scores, -1e200), 1) + weights.offsets

    return folds.predict(of_split)


def weigh_classes(
    held: Sequence[Array], y: Array, priors: Sequence[float], sizes: tuple[Array, Array] | None = None
) -> Weights:
    """``held`` has each learner's (labels, classes) log-odds, and ``y`` the labels' probabilities times their weights.

    ``sizes`` are each class's number of labels and its fraction of the points. Without them there are no gammas, so one
    learner keeps its winners.
    """
    learners, classes = len(held), y.shape[1]
    units = np.array([median_margin(scores) for scores in held])
    terms = [np.maximum(scores / unit, -1e3) for scores, unit in zip(held, units, strict=True)]
    if sizes:
        terms += [
            np.log(np.maximum(sizes[0] - y / y.sum(axis=1, keepdims=True), 0.5)),
            np.broadcast_to(np.log(sizes[1]), y.shape),
        ]
    features = np.array(terms)
    noise_rate = _USUAL_NOISE

    def coefficients(theta: Array) -> Array:
        return np.r_[np.exp(theta[:learners]), theta[learners:]]

    def likelihood(theta: Array) -> tuple[float, Array, Array]:
        nonlocal noise_rate
        p = softmax(np.tensordot(coefficients(theta), features, 1))
        for _ in range(2):  # These are steps of expectation-maximisation for the rate of label noise.
            chance = (1 - noise_rate) * p + noise_rate / classes
            informed = y * p * (1 - noise_rate) / chance
            noise_rate = float((y.sum() - informed.sum() + _USUAL_NOISE * _PRIOR_LABELS) / (y.sum() + _PRIOR_LABELS))
        slopes = features - np.einsum("lmk,mk->lm", features, p)[..., None]
        slopes[:learners] *= np.exp(theta[:learners, None, None])
        slopes = slopes.reshape(len(theta), -1)
        prior = _PRIOR_LABELS * (
            _USUAL_NOISE * np.log(noise_rate / _USUAL_NOISE)
            + (1 - _USUAL_NOISE) * np.log((1 - noise_rate) / (1 - _USUAL_NOISE))
        )
        value = np.vdot(y, np.log((1 - noise_rate) * p + noise_rate / classes)) + prior
        return value, slopes @ informed.ravel(), slopes * (p * informed.sum(axis=1)[:, None]).ravel() @ slopes.T

    theta, evidence = _mode(likelihood, priors, len(features) - learners)
    evidence -= y.sum(axis=0) @ np.log(y.sum(axis=0) / y.sum() + 1e-300)
    w = coefficients(theta)
    offsets = w[learners:] @ np.log([np.maximum(sizes[0], 0.5), sizes[1]]) if sizes else np.zeros(classes)
    fractions = w[:learners] / w[:learners].sum()
    return Weights(w[:learners] / units, fractions, offsets, noise_rate, evidence)


def weigh_values(held: Sequence[Array], y: Array, priors: Sequence[float], count: float) -> Weights:
    """The errors are taken to be normal with an unknown variance, and to be worth ``count`` independent ones."""
    errors = (np.array(held) - y)[..., 0] / (np.ptp(y) or 1.0)

    def likelihood(theta: Array) -> tuple[float, Array, Array]:
        fractions = softmax(theta[None].copy())[0]
        error = fractions @ errors
        variance = np.square(error).mean() + 1e-30
        precision = count / len(y) / variance
        slopes = fractions[:, None] * (errors - error)
        return -count / 2 * np.log(variance), -slopes @ error * precision, slopes @ slopes.T * precision

    theta, evidence = _mode(likelihood, priors)
    evidence += count / 2 * np.log(np.var((y - y[0]) / (np.ptp(y) or 1.0)) + 1e-30)
    fractions = softmax(theta[None].copy())[0]
    return Weights(fractions, fractions, np.zeros(1), 0.0, evidence)


def validation_score(folds: Folds, held: Array) -> float:
    """The fraction of the held-out classes that are right, or the root-mean-square error of the values."""
    if folds.labels.classes:
        return float(np.mean(held.argmax(axis=1) == folds.truth.argmax(axis=1)))
    unit = np.ptp(folds.truth) or 1.0
    return float(unit * np.sqrt(np.square((held - folds.truth) / unit).mean()))


def _with_table(fitted: Any, table: Array) -> Fitted:
    """Other values at the same nodes. Predicting then takes one search, with the same index."""
    return fitted._replace(
        predictor=fitted.predictor.with_values(table), at_nodes=replace(fitted.at_nodes, table=table)
    )


def stack(problem: Problem, learners: list[Learner], fits: list[Fitted], held: list[Array]) -> Fitted:
    """The sum of the fits, with the weights that their scores on the ``held``-out labels earn."""
    labels, names = problem.labels, [learner.name for learner in learners]
    weights = weigh(problem.folds, held, priors := [learner.prior for learner in learners])
    report = fits[0].report | {
        "converged": all(fit.report["converged"] for fit in fits),
        "learner": names[weights.fractions.argmax()],
        "learners": dict(zip(names, weights.fractions.tolist(), strict=True)),
        "held_out": {name: validation_score(problem.folds, scores) for name, scores in zip(names, held, strict=True)},
    }
    stacked = fits[0]._replace(report=report, held_out=cache(partial(weighed_without, problem.folds, held, priors)))
    limits = None if labels.classes else Range.of(labels.targets.dense())
    kept = np.flatnonzero(weights.fractions >= _NEGLIGIBLE)
    factors = weights.factors[kept] / (weights.factors[kept].sum() if limits else 1)
    if len(tables := [fit.at_nodes for fit in fits if fit.at_nodes]) == len(fits):
        table = np.tile(weights.offsets, (tables[0].table.shape[0], 1))
        for factor, k in zip(factors.tolist(), kept, strict=True):
            table += factor * as_dense(tables[k].table)
        if limits:
            table = np.clip(table, limits.low, limits.high)
        elif labels.priors is None:
            table = softmax(table).clip(_LEAST_SCORE)
        else:  # Priors rank the rows by their scores, so log-odds of thousands are drawn in, and floored only later.
            table = softmax(-_ODDS_KEPT * np.log1p((table.max(axis=1, keepdims=True) - table) / _ODDS_KEPT))
        labelled = tables[0].node[labels.rows]
        table[labelled] = agreed(labelled, labels.targets).dense()
        stacked = _with_table(stacked, table)
    elif limits and len(kept) == 1 and not problem.prepared.is_scan:  # It keeps to the labels' range by itself.
        stacked = stacked._replace(predictor=fits[kept[0]].predictor, at_nodes=fits[kept[0]].at_nodes)
    else:
        blend = Blend([fits[k].predictor for k in kept], factors, weights.offsets, limits)
        own = [fits[k].at_nodes or fits[k].predictor for k in kept]
        stacked = stacked._replace(predictor=blend, at_nodes=None, at_rows=replace(blend, parts=own))
    problem.watch.lap("weigh")
    return stacked


def with_priors(fitted: Fitted, priors: Array, prepared: Prepared) -> Fitted:
    """The scores, scaled so that each class wins its known fraction of the points."""
    n, least = prepared.cloud.n, np.nanmin(np.r_[priors[priors > 0], 1 - priors[priors < 1], 1])
    rows = prepared.cloud.sample_rows(rows_for(least, len(priors)))
    if at_nodes := fitted.at_nodes:
        table = as_dense(at_nodes.table)
        scores = table[at_nodes.node[rows]]
        factors = class_factors(scores[~np.isnan(scores[:, 0])], priors, n)
        fitted = _with_table(fitted, np.maximum(reweigh(table, factors), _LEAST_SCORE * (table > 0)))
    else:
        factors = class_factors(fitted.predictor.values(searchable(prepared.cloud.take(rows))), priors, n)
        fitted = fitted._replace(predictor=Reweighted(fitted.predictor, factors), at_rows=None)
    held_out = fitted.held_out
    return fitted._replace(
        report=fitted.report | {"priors": [None if np.isnan(fraction) else fraction for fraction in priors.tolist()]},
        held_out=held_out and (lambda: held_out() + np.log(factors)),
    )
