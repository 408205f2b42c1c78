"""How sure a fit may be: the labels' reach, the calibration and estimated accuracy of classes, and error bars."""

from dataclasses import replace

import numpy as np

from .._base.types import Array, Report
from .._gate.labels import DENSE_CLASSES, merge
from .._graph.top_scores import Scores, as_dense
from .._methods.interface import HeldOut, Problem
from .._methods.kriging import fitted_variogram, held_out
from .._methods.prepared import SAMPLE
from .._methods.surrogate import Surrogate
from .._predictors.calibration import Temperature, probabilities
from .._predictors.local_kriging import ErrorBars
from .._predictors.reach import Reach
from .._search.exact import Neighbours, searchable
from .._solvers.scaling import Range
from .weigh import FEWEST, weigh_classes

_MOST_SITES = 4000
_NINE_IN_TEN = 1.645  # Nine in ten normal errors are within this many deviations.


def find_reach(problem: Problem) -> Reach | None:
    """The labels' reach, whose radius is set by how far the held-out labels are from the rest."""
    used = problem.labels.order[:_MOST_SITES]
    sites = Neighbours(points := searchable(problem.points[used], problem.prepared.cloud.precision))
    if (
        problem.folds.independent < FEWEST
    ):  # The distances between so few labels say little, and those of the points stand in.
        squares = sites.query(problem.prepared.sample().points[:SAMPLE], 1)[0][:, 0]
    elif problem.folds.blocks is None:
        squares = sites.query(points, 2)[0][:, 1]
    else:
        others = ((split.test, split.train[np.isin(split.train, used)]) for split in problem.folds.splits)
        asked = (Neighbours(searchable(problem.points[b])).query(searchable(problem.points[a]), 1) for a, b in others)
        squares = np.concatenate([found[0][:, 0] for found in asked])
    return Reach.of(sites, np.sqrt(squares[squares > 0])) if squares.any() else None


def why_unknown(problem: Problem) -> str | None:
    """Why held-out labels cannot say how good the fit is, if they cannot."""
    if problem.folds.blocks is not None and problem.folds.independent < FEWEST:
        return (
            f"the labels lie in {problem.folds.blocks.max() + 1} patches, and {FEWEST} that can be held out are needed"
        )
    if len(problem.folds.validation) < FEWEST:
        return f"{FEWEST} labels are needed" + (
            " in classes that have two or more" if problem.labels.classes else " that vary"
        )
    if problem.labels.classes and 2 * (problem.folds.labels.counts == 1).sum() > len(problem.labels.rows):
        return "most labels are the only one of their class"
    return None


def _temperature(log_odds: Array, y: Array) -> Temperature:
    weights = weigh_classes([log_odds], y, [3.0])
    return Temperature(float(weights.factors[0]), weights.blind)


def _logs(scores: Scores) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(as_dense(scores))


def calibrate(
    problem: Problem, held: HeldOut | None, scores: Scores, trust: Array
) -> tuple[Temperature | None, Report]:
    """``scores`` and ``trust`` are at the first points of the prepared's sample."""
    reason = why_unknown(problem)
    if not (reason or held) and problem.labels.targets.columns > DENSE_CLASSES:
        reason = "the graph method is too slow to repeat for so many classes"
    report: Report = {"calibrated": not reason, "far_from_labels": float(np.mean(trust < 0.5))}
    if reason:
        return None, report | {"estimated_accuracy": None, "estimated_accuracy_error": None, "no_estimate": reason}
    y = problem.labels.targets[problem.folds.validation].dense() * problem.folds.importance[:, None]
    if held:
        temperature = _temperature(held(), y)
        accuracy = probabilities(scores, temperature, trust).confidence.mean()
    else:  # The stand-in, once it is calibrated, says how likely this fit's own answer is at each point.
        stand_in = Surrogate(problem)
        at_sample = stand_in.at_sample()[: len(trust)]
        likely = probabilities(at_sample, _temperature(_logs(stand_in.held_out()), y)).table
        temperature = _temperature(_logs(scores), likely)
        right = likely[np.arange(len(trust)), as_dense(scores).argmax(axis=1)]
        accuracy = np.mean(trust * right + (1 - trust) / problem.labels.targets.columns)
    # This is the standard error of a share, after one right and one wrong label more.
    share = (problem.folds.independent * accuracy + 1) / (problem.folds.independent + 2)
    error = (share * (1 - share) / (problem.folds.independent + 2)) ** 0.5
    return temperature, report | {"estimated_accuracy": float(accuracy), "estimated_accuracy_error": float(error)}


def error_bars(problem: Problem, held: HeldOut | None) -> ErrorBars | str:
    """Kriging's deviation, scaled so that it covers the fit's errors on held-out labels; or why there are none."""
    if reason := "they need dense points" if problem.prepared.cloud.sparse else why_unknown(problem):
        return reason
    first, targets, position = merge(problem.points, problem.folds.labels.targets, quiet=True)
    limits = Range.of(targets.dense())
    if not limits.span.any():
        return "the labels do not vary"
    model = fitted_variogram(problem.points[first], limits.to_unit(targets.dense()))
    *_, variances, sills = held_out(model, problem.folds, position, limits).T
    bars = ErrorBars(model, float(sills.mean()) or 1.0, 1.0)
    errors = np.abs(
        (held or Surrogate(problem).held_out)() - problem.folds.labels.targets[problem.folds.validation].dense()
    )[:, 0]
    ratios = errors / np.maximum(bars.deviations(variances, sills), 1e-12)
    # This is the quantile of conformal prediction, which allows for there being few errors.
    scale = np.quantile(ratios, min(0.9 * (1 + 1 / problem.folds.independent), 1)) / _NINE_IN_TEN
    return replace(bars, scale=max(float(scale), 1e-300))
