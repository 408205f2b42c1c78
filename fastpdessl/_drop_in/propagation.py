"""Label propagation (Zhu and Ghahramani, 2002) and label spreading (Zhou and others, 2004).

They run on neighbour lists, or with the weights exp(-gamma |x - y|^2) between all pairs of points. The rows are
normalised at the end, so a weight of 1e-300 can decide one. A weight counts as 0 only where it underflows for
scikit-learn too.

With all pairs, the Lanczos process makes many steps of the iteration v <- P v from few products with P.
P is self-adjoint under a diagonal inner product, with its spectrum in [0, 1]. From m products, P V = V T + (a last
vector), so P^t v is V T^t e_1 for as long as little of it reaches that last vector. That is at least m steps, and
hundreds if the spectrum decays fast, as that of a wide Gaussian kernel does.
"""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._core.checks import frozen
from .._core.jit import PARTS, chunk_of, parallel
from .._core.reporting import tracked
from .._core.threads import memory_limit
from .._core.types import Array, Chunk, Float1D, Float2D, Index2D, Int1D, Out
from .._search.packets import FARTHEST, BoxTree, build_tree, centre_of, kd_order
from .gaussian_sums import SCALE, gaussian_sums, kept_affinities, leaf_size, terms_of

_ERROR = 1e-10  # The most that one leap may add to the error of an entry of the sum.
_MOST_VECTORS, _MOST_ENTRIES, _MOST_STEPS = 96, 2**24, 2000
_CHECKS = 8  # The leap is tried after every so many products.
_LEFT_OUT = 1e-9  # The fraction of a row's sum that one step may leave out.
# With fewer axes, an affinity is computed as fast as it is read. With more, each axis earns this much memory to keep
# them all, so that we are ahead of scikit-learn at any size that it can hold.
_KEPT_AXES, _BYTES_AN_AXIS = 24, 2**24

TimesW = Callable[[Array], tuple[Array, Array]]
"""W u, for the weights W without their diagonal, as a power of 2 for each row and the rest."""


@parallel("near", 100_000)
def sweep(
    chunk: Chunk, near: Index2D, label: Int1D, alpha: float, root: Float1D, old: Float2D, new: Out[Float2D],
    changes: Out[Float1D],
) -> None:  # fmt: skip
    """One step from ``old`` to ``new``, where s_i is the sum of ``old`` over row i of the (n, k) ``near``.

    Both are (n + 1, an even number of columns), with a last row of zeros. ``label`` is each point's class, or -1, and
    y_i is its indicator. Spreading holds u_i / root_i, and sets u_i = alpha s_i / root_i + (1 - alpha) y_i. With no
    ``root``, propagation sets u_i = y_i at a label, and s_i / sum(s_i) elsewhere. ``changes`` gets partial sums of
    the change in u.
    """
    for part in chunk_of(len(changes), chunk):
        change = 0.0
        for i in chunk_of(len(near), (np.int64(part), len(changes))):
            total = 0.0
            for pair in range(old.shape[1] // 2):
                first, second = 0.0, 0.0
                for place in range(near.shape[1]):
                    first += old[near[i, place], 2 * pair]
                    second += old[near[i, place], 2 * pair + 1]
                new[i, 2 * pair], new[i, 2 * pair + 1] = first, second
                total += first + second
            if len(root):
                unit, factor, source = root[i], alpha / root[i] ** 2, (1 - alpha) / root[i] if label[i] >= 0 else 0.0
            else:
                unit, factor, source = 1.0, 1 / total if total > 0 and label[i] < 0 else 0.0, 1.0
            for column in range(old.shape[1]):
                value = factor * new[i, column] + (source if column == label[i] else 0.0)
                change += unit * abs(value - old[i, column])
                new[i, column] = value
        changes[part] = change


def propagate(near: Array, label: Array, alpha: float | None, tol: float, limit: int) -> tuple[Array, int]:
    """The (n, classes) distributions, and the steps, which are ``limit`` if the change has not fallen below ``tol``.

    Point i draws on the points ``near[i]``, which are overwritten. An ``alpha`` asks for spreading.
    """
    n, classes = len(near), label.max() + 1
    old, new = np.zeros((2, n + 1, classes + classes % 2))
    labelled = np.flatnonzero(label >= 0)
    old[labelled, label[labelled]] = 1
    root = np.empty(0)
    if alpha is not None:  # The graph loses its loops, and is normalised by the edges that come into each point.
        near[near == np.arange(n, dtype=np.uint32)[:, None]] = n
        root = np.sqrt(np.maximum(np.bincount(near.ravel(), minlength=n)[:n], 1))
        old[labelled] /= root[labelled, None]
    changes, steps = np.full(PARTS, len(labelled) / PARTS), 0
    for _ in tracked(range(limit), "solve"):
        if changes.sum() < tol:
            break
        sweep(near, label, alpha or 0.0, root, old, new, changes)
        old, new, steps = new, old, steps + 1
    totals = np.einsum("ij->i", old[:n])
    return old[:n, :classes] / np.where(totals > 0, totals, 1)[:, None], steps


def _powers(diagonal: Array, beside: Array, start: Array, limit: int) -> Array:
    """The (steps, m, columns) coefficients of P v, P^2 v and so on, while their sum is within ``_ERROR``."""
    powers: list[Array] = []
    z, lost, error = np.zeros_like(diagonal), 0.0, 0.0
    z[0] = start
    while len(powers) < limit and error <= _ERROR:
        powers.append(z)
        lost += np.abs(beside[-1] * z[-1]).max()
        error += lost
        z, before = diagonal * z, z
        z[1:] += beside[:-1] * before[:-1]
        z[:-1] += beside[:-1] * before[1:]
    return np.array(powers[1:])


def leap(times_p: Callable[[Array], Array], inner: Array, v: Array, tol: float, limit: int) -> tuple[Array, Array, int]:
    """Take t steps from the (n, columns) v, and return P v + ... + P^t v, P^t v and t.

    ``inner`` has the n weights of the inner product, which are at least 1. The steps end at ``limit``, or when the sum
    of the sizes of the entries falls below ``tol``, or earlier.
    """

    def normalised(x: Array) -> tuple[Array, Array]:
        length = np.sqrt(np.einsum("ij,ij,i->j", x, x, inner))
        return x / np.where(length > 0, length, 1), length

    def vector(coefficients: Array) -> Array:
        return np.einsum("kij,kj->ij", basis[: len(coefficients)], coefficients)

    def is_small(coefficients: Array) -> bool:
        return bool(np.abs(vector(coefficients)).sum() < tol)

    limit = min(limit, _MOST_STEPS)
    most = min(max(_MOST_ENTRIES // v.size, 2), _MOST_VECTORS, limit + 1)
    basis, (diagonal, beside) = np.empty((most + 1, *v.shape)), np.zeros((2, most, v.shape[1]))
    basis[0], start = normalised(v)
    for m in range(1, most + 1):
        image = times_p(basis[m - 1]) - (beside[m - 2] * basis[m - 2] if m > 1 else 0)
        diagonal[m - 1] = np.einsum("ij,ij,i->j", image, basis[m - 1], inner)
        basis[m], beside[m - 1] = normalised(image - diagonal[m - 1] * basis[m - 1])
        if m % _CHECKS == 0 or m == most:
            powers = _powers(diagonal[:m], beside[:m], start, limit + 1)
            if len(powers) == limit or is_small(powers[-1]):
                break
    powers = powers[: bisect_left(powers, True, key=is_small) + 1]
    return vector(powers.sum(axis=0)), vector(powers[-1]), len(powers)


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
