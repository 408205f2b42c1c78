"""How sure a fit may be: the labels' reach, the calibration and estimated accuracy of classes, and error bars."""

from dataclasses import replace

import numpy as np

from .._core import checks
from .._core.labels import DENSE_CLASSES, merge
from .._core.types import Array, Report
from .._graph.many_classes import Scores, as_dense
from .._search.exact import Neighbours, searchable
from .._solvers.scaling import Range, softmax
from .folds import FEWEST, Folds, Split
from .learners import Fitted, Problem
from .learners.kriging import across_gaps, fitted_variogram, held_out, tabulated
from .learners.surrogate import Surrogate, cross_validate
from .predictors.calibration import Reach, Temperature, probabilities
from .predictors.kriging import ErrorBars, Tabulated
from .prepared import SAMPLE
from .stack import weigh_classes

_MOST_SITES = 4000
_NINE_IN_TEN = 1.645  # Nine in ten normal errors are within this many deviations.
_FEWEST_POINTS = 100  # With fewer unlabelled points in the sample, the held-out labels stand for new points.
# A point's confidence is checked by the fifth of the held-out labels that are nearest to it in confidence. With a
# tenth, a few outliers that were sure and wrong could stand for most of the points.
_MATCHED = 0.2
# Labels that were chosen for being hard say less than their number shows. This fraction of the gap between their mean
# confidence and the points' joins the error. It covers the excess on the pool whose classes overlap the most.
_UNCHECKED = 1 / 2


def find_reach(problem: Problem) -> tuple[Reach | None, Array]:
    """The labels' reach, set by how far the held-out ones are from the rest; and the trust in each of those."""
    folds, used = problem.folds, problem.folds.labels.order[:_MOST_SITES]
    points = searchable(problem.points, problem.prepared.cloud.precision)
    sites, ones = Neighbours(searchable(points[used], points.dtype)), np.ones(len(folds.validation))

    def from_the_rest(split: Split) -> Array:
        rest = Neighbours(searchable(points[np.intersect1d(split.train, used)]))
        return rest.query(searchable(points[split.test]), 1)[0][:, 0]

    if few := folds.independent < FEWEST:  # The distances between so few labels say little, and the points' stand in.
        held = squares = sites.query(problem.prepared.sample().points[:SAMPLE], 1)[0][:, 0]
    elif folds.blocks is None:
        squares = sites.query(sites.points, 2)[0][:, 1]
        held = squares[np.isin(used, folds.validation)]
    else:
        held = squares = folds.predict(from_the_rest)
    if not squares.any() or not (reach := Reach.of(sites, np.sqrt(squares[squares > 0]), 0 if few else FEWEST)):
        return None, ones
    if len(used) < points.shape[0] and len(beyond := np.flatnonzero(reach.trust(points) < 1)):
        reach = replace(reach, sites=Neighbours(searchable(points[np.r_[used, beyond]], points.dtype)))
    return reach, ones if few else reach.trust_at(held)


def why_unknown(folds: Folds) -> str | None:
    """Why held-out labels cannot say how good the fit is, if they cannot."""
    labels = folds.labels
    if folds.blocks is not None and folds.independent < FEWEST:
        return f"the labels lie in {folds.blocks.max() + 1} patches, and {FEWEST} that can be held out are needed"
    if len(folds.validation) < FEWEST:
        return f"{FEWEST} labels are needed" + (" in classes that have two or more" if labels.classes else " that vary")
    if labels.classes and 2 * (labels.counts == 1).sum() > len(labels.rows):
        return "most labels are the only one of their class"
    if labels.classes and not np.ptp(folds.truth.argmax(axis=1)):
        return "only one class has labels that can be held out"
    return None


def _temperature(log_odds: Array, y: Array) -> tuple[Temperature, float]:
    """The calibration; and the chance, from even odds, that the scores are better than a guess. It allows for that."""
    weights, sizes = weigh_classes([log_odds], y, [3.0]), y.sum(axis=0)
    over_guessing = weights.evidence + sizes @ np.log(len(sizes) * sizes / sizes.sum() + 1e-300)
    informative = float(1 / (1 + np.exp(-np.clip(over_guessing, -6, 30))))
    return Temperature(float(weights.factors[0]), 1 - (1 - weights.noise_rate) * informative), informative


def _skill(predicted: Array, truth: Array) -> float:
    """Youden's index, for any number of classes: 0 for a guess, and 1 if every class is always right."""
    classes, kinds = np.unique(truth, return_inverse=True)
    recall = np.mean(np.bincount(kinds, predicted == truth) / np.bincount(kinds))
    return float(np.clip((len(classes) * recall - 1) / (len(classes) - 1), 0, 1))


def _logs(scores: Scores) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(as_dense(scores))


def estimated_accuracy(
    folds: Folds, hits: Array, held: Array, confidence: Array, importance: Array
) -> tuple[float, float]:
    """The fraction of the points with this ``confidence`` that are right, and its standard error.

    Each point lends its weight to the held-out labels whose confidence, in ``held``, is nearest to its own. The mean
    confidence is corrected by how far their ``hits`` fall short of that, as in a regression estimator.
    """
    order, count = np.argsort(held, kind="stable"), min(max(int(_MATCHED * len(held)), FEWEST), len(held))
    ranked, gap = held[order], confidence.mean() - np.average(held, weights=importance)
    importance = importance[order]
    # Labels of equal confidence check a point together, or the first of them would stand for all.
    starts = np.searchsorted(ranked[:-count] + ranked[count:], 2 * confidence)
    starts, stops = ranked.searchsorted(ranked[starts]), ranked.searchsorted(ranked[starts + count - 1], "right")
    totals = np.r_[0, np.cumsum(importance)]
    lent = 1 / (totals[stops] - totals[starts]) / len(confidence)
    weights = np.empty(len(held))
    weights[order] = importance * np.cumsum(np.bincount(np.r_[starts, stops], np.r_[lent, -lent], len(held) + 1))[:-1]
    accuracy = float(np.clip(confidence.mean() + weights @ (hits - held), 0, 1))

    by_block = weights if folds.blocks is None else np.bincount(folds.blocks[folds.validation], weights)
    effective = 1 / np.square(by_block).sum()
    fraction = (effective * accuracy + 1) / (effective + 2)  # This allows for one hit and one miss more.
    return accuracy, float(np.sqrt(fraction * (1 - fraction) / (effective + 2) + (_UNCHECKED * gap) ** 2))


def calibrate(
    problem: Problem, fitted: Fitted, rows: Array, scores: Scores, trust: Array, held_trust: Array
) -> tuple[Temperature | None, Report]:
    """``scores`` and ``trust`` are at the first ``rows`` of the sample. The labelled ones among them do not count."""
    folds, reason = problem.folds, why_unknown(problem.folds)
    if not (reason or fitted.held_out) and folds.labels.targets.columns > DENSE_CLASSES:
        reason = "the graph method is too slow to repeat for so many classes"
    report: Report = {"calibrated": not reason, "far_from_labels": float(np.mean(trust < 0.5))}
    if reason:
        return None, report | {"estimated_accuracy": None, "estimated_accuracy_error": None, "no_estimate": reason}
    free = np.flatnonzero(~np.isin(rows, problem.labels.rows))
    surrogate = None if fitted.held_out else Surrogate(problem, 2.0)
    log_odds = _logs(surrogate.held_out()) if surrogate else cross_validate(problem, fitted)
    importance = folds.weighted(_skill(log_odds.argmax(axis=1), folds.truth.argmax(axis=1)))
    temperature, informative = _temperature(log_odds, folds.truth * importance[:, None])
    _, winners, held = probabilities(softmax(log_odds.astype(float)), temperature, held_trust)
    if len(free) < _FEWEST_POINTS:
        confidence = held
    elif surrogate:  # Once it is calibrated, it says how likely this fit's own answer is at each point.
        likely, scores = probabilities(surrogate.at_sample()[free], temperature).table, as_dense(scores[free])
        temperature = _temperature(_logs(scores), likely)[0]
        right = likely[np.arange(len(free)), scores.argmax(axis=1)]
        confidence = trust[free] * right + (1 - trust[free]) / scores.shape[1]
    else:
        confidence = probabilities(scores[free], temperature, trust[free]).confidence
    # As far as the scores may say nothing, hits beyond their confidence are luck.
    hits = held + informative * (folds.truth[np.arange(len(held)), winners] - held)
    accuracy, error = estimated_accuracy(folds, hits, held, confidence, importance)
    return temperature, report | {"estimated_accuracy": accuracy, "estimated_accuracy_error": error}


def error_bars(problem: Problem, fitted: Fitted) -> ErrorBars | Tabulated | str:
    """Kriging's deviation, scaled so that it covers the fit's errors on held-out labels; or why there are none."""
    folds = problem.folds
    if reason := "they need dense points" if problem.prepared.cloud.sparse else why_unknown(folds):
        return reason
    first, targets, position = merge(problem.points, folds.labels.targets, quiet=True)
    limits = Range.of(targets.dense())
    if not limits.span.any():
        return "the labels do not vary"
    model = fitted_variogram(problem.points[first], limits.to_unit(targets.dense()))
    found = held_out(model, replace(folds, soften=None) if folds.soften else folds, position, limits)
    repeats_differ = targets.levels > folds.labels.targets.levels
    bars = ErrorBars(model, float(found[:, -1].mean()) or 1.0, 1.0, exact=not (problem.options.noise or repeats_differ))
    errors = np.abs(cross_validate(problem, fitted) - folds.truth)[:, 0]
    ratios = errors / np.maximum(bars.deviations(found), 1e-12)
    # This is the quantile of conformal prediction, which allows for there being few errors.
    scale = np.quantile(ratios, min(0.9 * (1 + 1 / folds.independent), 1)) / _NINE_IN_TEN
    if blocks := across_gaps(model, np.random.default_rng(0)):
        # Sites along a line predict each other far better than they predict the gaps between the lines.
        rest, rows = blocks
        found = rest.at(checks.frozen(model.sites.points[rows]))
        ratios = np.abs(rest.clipped(found) - model.y[rows])[:, 0] / np.maximum(bars.deviations(found), 1e-12)
        scale = max(scale, limits.span[0] * np.quantile(ratios, 0.9) / _NINE_IN_TEN)
    bars = replace(bars, scale=max(float(scale), 1e-300), span=float(limits.span[0]))
    return bars if problem.prepared.is_scan else tabulated(bars, model.sites, problem.prepared)
