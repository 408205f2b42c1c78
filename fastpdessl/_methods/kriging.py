"""Kriging from the nearest labels, with a power variogram that held-out labels choose. It ignores the other points."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._base.types import Array
from .._continuum.fields.field import Field
from .._continuum.fields.tree import KEY_BITS, Tree, balance, lattice
from .._continuum.weak.mesh import Mesh
from .._gate import checks
from .._gate.labels import merge
from .._predictors.interface import Predictor
from .._predictors.local_kriging import NEIGHBOURS, LocalKriging, Variogram
from .._search.exact import Neighbours
from .._solvers.scaling import Range
from .._store.moved import old_names
from .folds import Folds, Split
from .interface import DIRECT, Fitted, Learner, Problem
from .on_box import bounds_of, require_dense
from .prepared import LOW_DIMENSION

# The candidates run from rough fields to nearly smooth ones. A nugget is in units of the variogram between two labels
# that are neighbours.
_EXPONENTS, _NUGGETS = (0.5, 0.75, 1.0, 1.4, 1.85), (1e-9, 0.3, 1.5, 6.0)
_CHOOSING = 400  # At most this many labels choose the variogram.
_ERRORS_A_VOTE = 4  # Errors are correlated and have heavy tails, so the likelihood counts this many as one.
_WIDTH = 0.7  # A patch of degree 2 may be this share of its distance from the third nearest label wide.
_FEW_POINTS = 20_000  # No mesh costs less than kriging these.

__getattr__ = old_names(__name__)


def _without_themselves(model: LocalKriging, sites: Array) -> tuple[Array, Array, Array]:
    """The points of the ``sites``, their squared distances from the nearest other sites, and those other sites."""
    x = checks.frozen(model.sites.points[sites])
    squares, near = model.sites.query(x, min(NEIGHBOURS + 1, len(model.y)))
    return x, squares[:, 1:], near[:, 1:]


def fitted_variogram(sites: Array, y: Array) -> LocalKriging:
    """Kriging whose exponent and nugget are means over the candidates, weighted by leave-one-out likelihood."""
    checks.workable_extent(np.ptp(sites, axis=0).max())
    model = LocalKriging(Neighbours(checks.frozen(sites)), checks.frozen(y), Variogram(1.0, 1.0, _NUGGETS[0]))
    if len(sites) < 2:
        return model
    asked = np.random.default_rng(0).permutation(len(sites))[:_CHOOSING]
    x, squares, near = _without_themselves(model, asked)
    unit = float(np.sqrt(np.median(squares[:, 0]))) or 1.0
    candidates = np.array(list(product(_EXPONENTS, _NUGGETS)))
    guesses = (replace(model, variogram=Variogram(unit, *pair)).from_sites(x, near)[0] for pair in candidates.tolist())
    errors = np.array([np.square((guess - y[asked]) / (np.ptp(y) or 1.0)).mean() + 1e-30 for guess in guesses])
    weights = (errors.min() / errors) ** (len(asked) / _ERRORS_A_VOTE / 2)
    return replace(model, variogram=Variogram(unit, *(weights @ candidates / weights.sum()).tolist()))


def held_out(model: LocalKriging, folds: Folds, position: Array, limits: Range | None = None) -> Array:
    """``from_sites`` at the held-out labels, in columns: the values, their variance and the local sill.

    ``position`` has each label's site. With ``limits``, the model's values are scaled from those to 0 and 1.
    """

    def of_split(split: Split) -> Array:
        first, targets, _ = merge(position[split.train], split.targets, quiet=True)
        sites = Neighbours(checks.frozen(model.sites.points[position[split.train[first]]]))
        x = checks.frozen(model.sites.points[position[split.test]])
        y = checks.frozen(limits.to_unit(targets.dense()) if limits else targets.dense())
        return np.column_stack(next(replace(model, sites=sites, y=y).at(x)))

    if folds.one_at_a_time and len(model.y) > 1:
        x, _, near = _without_themselves(model, position[folds.validation])
        return np.column_stack(model.from_sites(x, near))
    return folds.predict(of_split)


def _mesh(sites: Neighbours, cube: Array, most: int) -> Mesh | None:
    """A mesh on the cube that is fine where the labels are close, or None if it would have over ``most`` nodes."""
    d = len(cube)
    degree = 2 if d < 3 else 1
    roots, side = np.full(d, 8), cube[0, 1] - cube[0, 0]
    cells = lattice(8, d)
    split: list[Array] = []
    while len(cells) and len(split) < min(KEY_BITS[d] - 6, 24) and len(cells) <= most:
        width = side / (8 << len(split))
        squares = sites.query(checks.frozen(cube[:, 0] + (cells + 0.5) * width), min(3, len(sites.points)))[0]
        split.append(cells[width > _WIDTH * np.sqrt(squares[:, -1])])
        cells = (2 * split[-1][:, None] + lattice(2, d)).reshape(-1, d)
    levels = np.repeat(np.arange(len(split)), list(map(len, split)))
    splits = balance(roots, levels, np.vstack(split), most / degree**d)
    return None if splits is None else Mesh(Tree(roots, splits), degree)


def _tabulated(model: LocalKriging, problem: Problem) -> Predictor:
    """Piecewise polynomials through the kriged values at a mesh's nodes, if those are fewer than the points."""
    sites = model.sites.points
    if sites.shape[1] > LOW_DIMENSION or problem.prepared.cloud.n <= _FEW_POINTS or len(sites) < 3:
        return model
    corners = np.vstack([bounds_of(problem.prepared).T, sites])
    cube = corners.min(axis=0)[:, None] + [0, np.ptp(corners, axis=0).max()]
    if not (mesh := _mesh(model.sites, cube, problem.prepared.cloud.n)):
        return model
    values = model.values(checks.frozen(cube[:, 0] + mesh.positions * (cube[:, 1] - cube[:, 0])))
    field = Field(mesh.tree, cube, mesh.coefficients(list(values.T)), Range.of(model.y))
    field.add_cusps(sites, model.y, np.sqrt(model.sites.query(sites, 2)[0][:, 1]), 0.5)
    return field


def _fit(problem: Problem) -> Fitted:
    require_dense(problem)
    first, targets, position = merge(problem.points, problem.labels.targets, quiet=problem.options.method == "auto")
    model = fitted_variogram(problem.points[first], targets.dense())
    predictor = _tabulated(model, problem)
    problem.watch.lap("kriging")
    report = DIRECT | {"method": "kriging", "unknowns": len(first), "variogram": model.variogram._asdict()}
    return Fitted(predictor, report, lambda: held_out(model, problem.folds, position)[:, :-2])


KRIGING = Learner("kriging", _fit)
