"""Label propagation (Zhu and Ghahramani, 2002) and label spreading (Zhou and others, 2004) on neighbour lists."""

import numpy as np

from .._base.arrays import Chunk, Float1D, Float2D, Index2D, Int1D, Out
from .._base.jit import chunk_of, parallel
from .._base.progress import tracked
from .._base.types import Array
from .._solvers.power_law import PARTS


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
