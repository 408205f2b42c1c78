"""Kriging from nearby labels, with a power variogram that held-out labels choose. It ignores the other points."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from ..._core import checks
from ..._core.labels import merge
from ..._core.types import Array
from ..._search.exact import Neighbours
from ..._solvers.scaling import Range
from ..folds import FOLDS, Folds, Split
from ..predictors.kriging import ErrorBars, LocalKriging, Tabulated, Variogram, mesh_for
from ..prepared import FAR_OUT, LOW_DIMENSION, Prepared
from . import DIRECT, Fitted, Learner, Problem
from .continuum import parts_of, require_dense

# The candidates run from rough fields to nearly smooth ones. A nugget is in units of the variogram between two labels
# that are neighbours.
_EXPONENTS, _NUGGETS = (0.5, 0.75, 1.0, 1.4, 1.85), (1e-9, 0.3, 1.5, 6.0)
_CHOOSING = 400  # At most this many labels choose the variogram.
_ERRORS_A_VOTE = 4  # Errors are correlated and have heavy tails, so the likelihood counts this many as one.
# Errors within a held-out block are more alike still. With 4, the choice on ship tracks hung on which blocks were
# drawn: over draws, the standard deviation of a map's error was up to 6% of it, and with 16 it is about 1%.
_BLOCK_ERRORS_A_VOTE = 16
_FEW_POINTS = 20_000  # No mesh costs less than kriging these.

_GAPS = 4  # A block is this many times as wide as a usual point is far from the sites. At 2, ship tracks fail.

T = TypeVar("T", LocalKriging, ErrorBars)


def across_gaps(model: LocalKriging, rng: np.random.Generator) -> tuple[LocalKriging, Array] | None:
    """For sites along lines: kriging without some blocks of them, as wide as the gaps; and the sites of those."""
    sites, unit = model.sites.points, model.variogram.unit
    between = checks.frozen(sites[rng.integers(len(sites), size=(2, _CHOOSING))].mean(axis=0))
    width = _GAPS * np.sqrt(np.median(model.sites.query(between, 1)[0]))
    if not model.all_around or width < _GAPS * 1.5 * unit:
        return None
    cells = np.floor((sites - sites.min(axis=0)) / width)
    block = np.unique(cells @ rng.random(sites.shape[1]), return_inverse=True)[1]
    out = (Folds.deal(rng.permutation(block.max() + 1), FOLDS) == 0)[block]
    if not 0 < out.sum() < len(sites) / 2:
        return None
    rest = replace(model, sites=Neighbours(checks.frozen(sites[~out])), y=checks.frozen(model.y[~out]))
    return rest, rng.permutation(np.flatnonzero(out))[:_CHOOSING]


def fitted_variogram(sites: Array, y: Array) -> LocalKriging:
    """Kriging whose exponent and nugget are means over the candidates, weighted by their likelihood on other sites.

    Each of those is left out alone, or with its block if they lie along lines, since a map must bridge the gaps.
    """
    checks.workable_extent(np.ptp(sites, axis=0).max())
    search, y, rng = Neighbours(sites := checks.frozen(sites)), checks.frozen(y), np.random.default_rng(0)
    if len(sites) < 2:
        return LocalKriging(search, y, Variogram(1.0, 1.0, _NUGGETS[0]))
    asked = rng.permutation(len(sites))[:_CHOOSING]
    gaps = np.sqrt(search.query(checks.frozen(sites[asked]), 2)[0][:, 1])
    unit, asked = float(np.median(gaps)) or 1.0, asked[gaps <= FAR_OUT * np.quantile(gaps, 0.95)]
    model = LocalKriging(search, y, Variogram(unit, 1.0, _NUGGETS[0]), sites.shape[1] <= LOW_DIMENSION)
    candidates = np.array(list(product(_EXPONENTS, _NUGGETS)))

    def log_errors(known: LocalKriging, rows: Array) -> Array:
        near = known.near(x := checks.frozen(sites[rows]), rows if known is model else None)
        found = (replace(known, variogram=Variogram(unit, *pair)).from_sites(x, near) for pair in candidates.tolist())
        return np.log(
            [np.square((known.clipped(each) - y[rows]) / (np.ptp(y) or 1.0)).mean() + 1e-30 for each in found]
        )

    errors = log_errors(*blocks) if (blocks := across_gaps(model, rng)) else log_errors(model, asked)
    votes = len(asked) / (_BLOCK_ERRORS_A_VOTE if blocks else _ERRORS_A_VOTE)
    weights = np.exp((errors.min() - errors) * votes / 2)
    return replace(model, variogram=Variogram(unit, *(weights @ candidates / weights.sum()).tolist()))


def held_out(
    model: LocalKriging, folds: Folds, position: Array, limits: Range | None = None, *, anew: bool = False
) -> Array:
    """``LocalKriging.at`` for the held-out labels. ``position`` has each label's site.

    With ``limits``, the model's values are scaled from those to 0 and 1. Each split may choose its variogram ``anew``.
    """
    one_at_a_time = folds.one_at_a_time and len(model.y) > 1

    def left_out(kriging: LocalKriging, labels: Array) -> Array:
        x = checks.frozen(model.sites.points[own := position[labels]])
        return kriging.from_sites(x, model.near(x, own))

    def of_split(split: Split) -> Array:
        first, targets, _ = merge(position[split.train], split.targets, quiet=True)
        sites = checks.frozen(model.sites.points[position[split.train[first]]])
        y = checks.frozen(limits.to_unit(targets.dense()) if limits else targets.dense())
        rest = fitted_variogram(sites, y) if anew else replace(model, sites=Neighbours(sites), y=y)
        if one_at_a_time:
            return left_out(replace(model, variogram=rest.variogram), split.test)
        return rest.at(model.sites.points[position[split.test]])

    return left_out(model, folds.validation) if one_at_a_time and not anew else folds.predict(of_split)


def tabulated(exact: T, sites: Neighbours, prepared: Prepared) -> T | Tabulated:
    """On a mesh over the points, less far outliers, if that has fewer nodes than there are points."""
    m, d = sites.points.shape
    if d > LOW_DIMENSION or d != prepared.cloud.dimension or prepared.cloud.n <= max(_FEW_POINTS, 2 * m) or m < 3:
        return exact
    box = parts_of(prepared).bounds
    cube = box[:, :1] + [0, np.ptp(box, axis=1).max() * (1 + 1e-9)]
    return Tabulated.of(exact, mesh, cube) if (mesh := mesh_for(sites, cube, prepared.cloud.n)) else exact


def _fit(problem: Problem) -> Fitted:
    require_dense(problem)
    first, targets, position = merge(problem.points, problem.labels.targets, quiet=problem.options.method == "auto")
    model = fitted_variogram(problem.points[first], targets.dense())
    predictor = tabulated(model, model.sites, problem.prepared)
    problem.watch.lap("kriging")
    report = DIRECT | {"method": "kriging", "unknowns": len(first), "variogram": model.variogram._asdict()}
    # Among more labels than choose the variogram, no one of them moves its two numbers enough to matter.
    held = partial(held_out, model, problem.folds, position, anew=len(first) <= _CHOOSING)
    return Fitted(predictor, report, lambda: model.clipped(held()))


KRIGING = Learner("kriging", _fit)
