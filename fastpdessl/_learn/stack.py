"""Several learners' answers as one, and that answer scaled to known fractions of the classes."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._gate.labels import agreed
from .._graph.top_scores import as_dense
from .._methods.folds import Folds
from .._methods.interface import Fitted, Learner, Problem
from .._methods.prepared import Prepared
from .._predictors.blend import Blend
from .._predictors.calibration import CERTAIN
from .._predictors.reweighted import Reweighted, class_factors, reweigh, rows_for
from .._search.exact import searchable
from .._solvers.scaling import Range
from .._solvers.softmax import softmax
from .weigh import weigh, weighed_without

_LEAST_SCORE = 100 * CERTAIN  # Only a label may be certain.
_ODDS_KEPT = 15.0  # Log-odds well below this are hardly drawn in.
_NEGLIGIBLE = 0.02  # A learner with a smaller fraction is not worth evaluating at every point.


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
