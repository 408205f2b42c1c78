"""The approximate search: guess on the principal axes, refine by descent, and measure the survivors in full.

Its cost grows like n log n. Its random choices are seeded, so the same points give the same lists.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import issparse

from .._core.checks import frozen
from .._core.reporting import slices, split, warn
from .._core.storage import stored
from .._core.threads import thread_map
from .._core.types import Array, Points
from .descent import descend, leaves, plant
from .exact import Neighbours, exact_lists, products, query_inverted, strongest
from .lists import NOBODY, Lists, empty_lists, improve

# An exact search takes about a second at these numbers of n^2 (d + 32) for dense points, and of products for sparse.
_SLOW_DENSE, _SLOW_SPARSE = 4e10, 2e9
TREES_COPE = 8  # Up to this dimension a k-d tree is quick at any n.
_TREES, _POSTINGS = 6, 256
_FITTED_ROWS, _MOST_AXES, _KEPT_VARIANCE = 2048, 256, 0.92
_PROBES, _POOR_RECALL = 64, 0.5
_ENTRIES_AT_ONCE = 2**19
_PARTS = 16


def randomised_pca(centred: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The sums of squares along the first ``count`` axes of the (n, d) points, rising, and those (d, count) axes.

    This is the randomised range finder of Halko, Martinsson and Tropp (2011).
    """
    basis = np.linalg.qr(centred.T @ (centred @ (centred.T @ rng.standard_normal((len(centred), count), np.float32)))).Q
    seen = centred @ basis
    squares, rotation = np.linalg.eigh(seen.T @ seen)
    return squares, basis @ rotation


def exact_is_slow(points: Points) -> bool:
    n, d = points.shape
    return products(points) > _SLOW_SPARSE if issparse(points) else d > TREES_COPE and n * n * (d + 32) > _SLOW_DENSE


def principal_axes(centred: Array, rng: np.random.Generator) -> Array | None:
    """The fewest (d, r) axes that hold most of the variance, or None if they would not halve the dimension."""
    most = min(centred.shape[1] // 2, _MOST_AXES, len(centred))
    if most < 16:
        return None
    variances, axes = randomised_pca(centred, most, rng)
    held = np.cumsum(variances[::-1]) >= _KEPT_VARIANCE * np.einsum("ij,ij", centred, centred)
    return axes[:, ::-1][:, : (held.argmax() // 16 + 1) * 16].copy() if held.any() else None


@stored("projection")
@dataclass(frozen=True)
class Projection:
    """Makes a sketch: float32 points with about the same neighbours, in fewer dimensions if that can be."""

    centre: Array
    size: float
    axes: Array | None

    @classmethod
    def of(cls, points: Array, rng: np.random.Generator) -> Self:
        sample = points[np.sort(rng.choice(len(points), min(len(points), _FITTED_ROWS), replace=False))]
        centre = sample.mean(axis=0, dtype=np.float64).astype(points.dtype)
        size = float(np.abs(sample - centre).max()) or 1.0
        return cls(centre, size, principal_axes(((sample - centre) / size).astype(np.float32), rng))

    def __call__(self, points: Array) -> Array:
        (n, d), centre, size, axes = points.shape, self.centre, self.size, self.axes
        if axes is None and centre.dtype == np.float32 and 1e-6 < size < 1e6 and np.abs(centre).max() < 100 * size:
            return frozen(points, np.float32)
        sketch = np.empty((n, d if axes is None else axes.shape[1]), np.float32)

        def project(part: slice) -> None:
            centred = points[part] - centre
            centred *= 1 / size
            centred = np.clip(centred, -1e6, 1e6, out=centred).astype(np.float32, copy=False)  # No square may overflow.
            sketch[part] = centred if axes is None else centred @ axes

        step = _ENTRIES_AT_ONCE // d + 1
        for parts in slices(n, _PARTS * step, "search: project"):
            thread_map(project, split(parts, (parts.stop - parts.start - 1) // step + 1))
        return frozen(sketch, np.float32)


def _recall(points: Points, squares: Array, rng: np.random.Generator) -> float:
    """The fraction of the neighbours of a few points that are no farther than their true k-th."""
    probes = rng.choice(len(squares), min(len(squares), _PROBES), replace=False)
    asked = points[probes] if issparse(points) else frozen(points[probes], points.dtype)
    farthest = Neighbours(points).query(asked, squares.shape[1])[0][:, -1:]
    return float(np.mean(squares[probes, 1:] <= farthest * (1 + 1e-5)))


def approximate_lists(points: Points, k: int) -> Lists:
    n = points.shape[0]
    rng = np.random.default_rng(0)
    width = k + 1 + max(k // 2, 8)  # Spare places let the full distance overrule the sketch's.
    if n < 4 * width:
        return exact_lists(points, k)
    if points.dtype == np.float32 and not 1e-10 < np.abs(points[:: n // 256 + 1]).max() < 1e10:
        points = frozen(points)  # Squared distances would leave float32's range.
    order = names = np.arange(n, dtype=np.int32)
    if issparse(points):
        sketch = points
        rough, candidates = query_inverted(points, strongest(points.T.tocsr(), _POSTINGS), points, width)
        candidates = candidates.view(np.int32)
    else:
        sketch = Projection.of(points, rng)(points)
        if sketch.shape[1] < points.shape[1]:  # A small sketch is cheap to copy into an order that suits the cache.
            names = leaves(sketch, width, rng)[0]
            sketch = frozen(sketch.take(names, axis=0), np.float32)
        rough, candidates = empty_lists(n, width, np.float32)
        last = plant(sketch, _TREES, rough, candidates, rng)
        order = order if names is not order else last
    if candidates.min() >= 0:
        descend(sketch, order, rough, candidates)
    del sketch, rough
    squares, rows = empty_lists(n, k + 1)
    squares[:, 0] = 0
    rows[:, 0] = np.arange(n)
    named = np.append(names, np.int32(NOBODY))
    for part in slices(n, 2**14, "search: measure"):
        improve(points, names[order[part]], named.take(candidates[order[part]]), squares, rows)
    if rows.min() < 0:
        raise ValueError('some points are too far from the rest for an approximate search; use search="exact"')
    if (recall := _recall(points, squares, rng)) < _POOR_RECALL:
        warn(
            f"the approximate search found only about {recall:.0%} of the nearest neighbours, as happens when points"
            ' have little structure; search="exact" finds them all'
        )
    return Lists(squares, rows.view(np.uint32), recall, names[order].view(np.uint32))
