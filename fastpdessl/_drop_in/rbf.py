"""Label propagation and label spreading with the weights exp(-gamma |x - y|^2) between all pairs of points.

The rows are normalised at the end, so a weight of 1e-300 can decide one. A weight counts as 0 only where it underflows
for scikit-learn too.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._base.progress import tracked
from .._base.threads import memory_limit
from .._base.types import Array
from .._gate.checks import frozen
from .._search.packets import FARTHEST, BoxTree, build_tree, centre_of, kd_order
from .gaussian_sums import SCALE, gaussian_sums, kept_affinities, leaf_size, terms_of
from .lanczos import leap

_LEFT_OUT = 1e-9  # The fraction of a row's sum that one step may leave out.
# With fewer axes, an affinity is computed as fast as it is read. With more, each axis earns this much memory to keep
# them all, so that we are ahead of scikit-learn at any size that it can hold.
_KEPT_AXES, _BYTES_AN_AXIS = 24, 2**24

TimesW = Callable[[Array], tuple[Array, Array]]
"""W u, for the weights W without their diagonal, as a power of 2 for each row and the rest."""


class Gaussians:
    """The weights of (n, d) ``points``. They are stored only in high dimension, and during a fit."""

    def __init__(self, points: Array, gamma: float) -> None:
        self._single = points.dtype == np.float32
        points = frozen(points, np.float32 if self._single else np.float64)
        scale, size = SCALE * np.sqrt(2 * float(gamma)), leaf_size(points.shape[1])
        self._tree: BoxTree = build_tree(points, kd_order(points), centre_of(points), scale, size, np.float64)
        self._points = points

    def can_weigh(self, x: Array) -> bool:
        """Whether the points are near enough for their scaled coordinates to escape clipping."""
        extent = np.maximum(x.max(axis=0) - self._tree.centre, self._tree.centre - x.min(axis=0)).max()
        return bool(extent * self._tree.scale < FARTHEST)

    def _sums(
        self, weights: Array, x: Array, single: bool, kept: Array | None = None, *, own: bool = False
    ) -> tuple[Array, Array]:
        reach = 150.0 if single else 1075.0  # Smaller powers of 2 round to 0 in float32 and in float64.
        logs, sums = gaussian_sums(self._tree, terms_of(self._tree, weights, _LEFT_OUT, kept), x, reach=reach, own=own)
        return logs, sums[:, : weights.shape[1]] if weights.ndim == 2 else sums[:, 0]

    def _kept(self, points: Array) -> Array | None:
        n, d = points.shape
        with suppress(MemoryError):
            if d > _KEPT_AXES and 8 * n * n <= min(memory_limit() / 3, d * _BYTES_AN_AXIS):
                return kept_affinities(self._tree, points)
        return None

    def propagate(self, label: Array, alpha: float | None, tol: float, limit: int) -> tuple[Array, int]:
        """As ``propagation.propagate``, for weights between all pairs."""
        rows = self._tree.rows
        points = frozen(self._points[rows])
        times_w = partial(self._sums, x=points, single=self._single, kept=self._kept(points), own=True)
        y = (label[rows, None] == np.arange(label.max() + 1)).astype(float)
        u, steps = _propagation(times_w, y, tol, limit) if alpha is None else _spreading(times_w, y, alpha, tol, limit)
        found = np.empty_like(u)
        found[rows] = _normalised(u)
        return found, steps

    def weighted_sums(self, u: Array, x: Array) -> Array:
        """The (m, classes) sums of the rows of u, each with its point's weight at one of the (m, d) queries."""
        single, x = self._single and x.dtype == np.float32, frozen(x)
        order, found = kd_order(x)[0], np.empty((len(x), u.shape[1]))
        logs, sums = self._sums(u[self._tree.rows], x[order], single)
        found[order] = _scaled(sums, logs)
        return found


def _scaled(rows: Array, logs: Array) -> Array:
    """Each row times 2^logs, in two halves, since the factor alone may underflow where the product does not."""
    half = np.exp2(logs / 2)[:, None]
    return rows * half * half


def _normalised(u: Array) -> Array:
    totals = np.einsum("ij->i", u)
    return u / np.where(totals > 0, totals, 1)[:, None]


def _spreading(times_w: TimesW, y: Array, alpha: float, tol: float, limit: int) -> tuple[Array, int]:
    """u <- alpha D^-1/2 W D^-1/2 u + (1 - alpha) y, where D holds the degrees."""
    logs, degrees = times_w(np.ones(len(y)))
    log_roots = np.where(degrees > 0, (logs + np.log2(degrees)) / 2, 0)
    u, change, steps = y, y, 0
    for _ in tracked(range(limit), "solve"):
        if np.abs(change).sum() < tol:
            break
        logs, sums = times_w(_scaled(u, -log_roots))
        new = alpha * _scaled(sums, logs - log_roots) + (1 - alpha) * y
        u, change, steps = new, new - u, steps + 1
    return u, steps


def _propagation(times_w: TimesW, y: Array, tol: float, limit: int) -> tuple[Array, int]:
    """u <- (W + I) u, with each row scaled to a sum of 1, or reset to y at a label.

    Once the labels reach no further rows, the scales stay the same. The changes in u then follow a linear iteration.
    """

    def weighted(v: Array) -> Array:
        logs, sums = times_w(v)
        return v + _scaled(sums, logs)

    unlabelled = ~y.any(axis=1, keepdims=True)
    u, change, steps, degrees = y, y, 0, None
    while steps < limit and np.abs(change).sum() >= tol:
        if degrees is None:
            sums, before = weighted(u), u
            u, steps = np.where(unlabelled, _normalised(sums), y), steps + 1
            change = u - before
            if (u.any(axis=1) == before.any(axis=1)).all():
                degrees = np.maximum(sums.sum(axis=1), 1)
                scales = (unlabelled & u.any(axis=1, keepdims=True)) / degrees[:, None]
        else:
            added, change, taken = leap(lambda v: scales * weighted(v), degrees, change, tol, limit - steps)  # noqa: B023
            u, steps = np.maximum(u + added, 0), steps + taken
    return u, steps
