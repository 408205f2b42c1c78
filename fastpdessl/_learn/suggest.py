"""Which rows to label next: those where the answer is in doubt, and which stand for many others.

They come from a sample, so their cost does not grow with n. On a graph, doubt is smoothed by a random walk, and each
suggestion cancels the doubt around it.

In a low dimension, each is the point that most cuts the doubt-weighted distance to the nearest label.
That is greedy facility location. A point's gain only falls as others are chosen, so few need working out again.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._core.checks import frozen
from .._core.inputs import in_memory
from .._core.jit import inline, inline_sum, serial
from .._core.reporting import slices, tracked
from .._core.simd import MOST_LANES
from .._core.threads import thread_map
from .._core.types import Array, Float1D, Float2D, Float3D, Long1D, Out, Points
from .._graph.graph import breadth_first, degrees
from .._graph.knn import ByNeighbours, knn_weights
from .._graph.laplacian import lazy_walk
from .._graph.many_classes import Scores, TopScores, as_dense
from .._search.exact import Neighbours
from .._search.packets import build_tree, kd_order
from .._solvers.scaling import median_margin, softmax
from .learners.graph import NEIGHBOURS, SHARED_NEIGHBOURS, network
from .prepared import LOW_DIMENSION, Prepared, kept

_MEDIAN_LOG_ODDS = 4.0
_CANDIDATES = 1000
_EVALUATIONS_AT_ONCE = 4096
# The three constants below were chosen on the data of ``python -m benchmarks.compare suggestions``.
_STEPS = 12
_CANCELS = 32.0  # A suggestion cancels all doubt where its walk is at least 1 / 32 as likely to end as at home.
_LEAST_DOUBT = 0.1  # A region that no label is in may be claimed by a wrong class with a wide margin.
_BY_WALKS = 100  # Each of these costs walks over the whole graph. Further suggestions cost only a ball each.
_POOL_BY_DISTANCE, _POOL_ON_GRAPH = 6000, 16_000
_ROWS_A_SUGGESTION = 4
MOST_SUGGESTIONS = 20_000
_RANDOM_EVERY = 4  # On six pools, one random row in four cost no accuracy that could be measured.


def sharpened(scores: Scores) -> Scores:
    """Suggested labels are the hard ones, and flatten the scores that they weigh. This gives those a usual scale."""
    if isinstance(scores, TopScores) or scores.shape[1] == 1:
        return scores
    logs = np.log(scores + 1e-300)
    return softmax(logs * (_MEDIAN_LOG_ODDS / median_margin(logs)))


def doubt_of(values: Scores, graph: Callable[[], csr_matrix]) -> Array:
    """For classes, 1 less the margin. For values, how much they vary among a node's neighbours on the ``graph``.

    Where no label reaches, doubt is greatest.
    """
    if values.shape[1] > 1:
        top = np.partition(values.scores if isinstance(values, TopScores) else values, -2, axis=1)
        margin = top[:, -1] - top[:, -2]
        return np.where(margin > 0, 1 - margin, 1.0).clip(0)
    w = graph()
    unreached = np.isnan(u := as_dense(values)[:, 0])
    u = np.where(unreached, u[~unreached].mean(), u)
    u = (u - u.min()) / (np.ptp(u) or 1.0)
    mean, square = (w @ np.c_[u, u * u]).T / degrees(w)
    spread = np.sqrt(np.maximum(square - 2 * u * mean + u * u, 0))
    # Values that are level may only be far from every label, so some doubt is everywhere.
    return np.where(unreached, 1.0, 0.5 + 0.5 * spread / (spread + (spread.mean() or 1.0)))


class Leaves(NamedTuple):
    """The points of a ``BoxTree``, leaf by leaf, with the axes apart so that a loop over a leaf vectorises."""

    columns: Float3D
    """(leaves, d, size)."""
    doubt: Float2D
    """(leaves, size). The copies that fill up the last leaf have none."""
    boxes: Float3D
    """(leaves, 2, d)."""


@inline_sum
def _gain(leaves: Leaves, x: Array, nearest: Array, farthest: Array, choose: bool) -> float:
    """The sum over the points of doubt max(nearest - |point - x|, 0). To ``choose`` x is to lower ``nearest`` too."""
    total, squares = 0.0, np.empty(nearest.shape[1])
    for leaf in range(len(nearest)):
        gap = 0.0
        for axis in range(len(x)):
            gap += (x[axis] - min(max(x[axis], leaves.boxes[leaf, 0, axis]), leaves.boxes[leaf, 1, axis])) ** 2
        if gap >= farthest[leaf] ** 2:
            continue
        for axis in range(len(x)):
            for j in range(len(squares)):
                squares[j] = (squares[j] if axis else 0.0) + (leaves.columns[leaf, axis, j] - x[axis]) ** 2
        for j in range(len(squares)):
            total += leaves.doubt[leaf, j] * max(nearest[leaf, j] - np.sqrt(squares[j]), 0.0)
        if choose:
            farthest[leaf] = 0.0
            for j in range(len(squares)):
                nearest[leaf, j] = min(nearest[leaf, j], np.sqrt(squares[j]))
                farthest[leaf] = max(farthest[leaf], nearest[leaf, j])
    return total


def _leaves(x: Array, doubt: Array) -> tuple[Leaves, Array]:
    """The leaves of a tree of the (n, d) points, and the (leaves, size) rows in them."""
    n, d = x.shape
    size = max(2 ** round(np.log2(n) / 2), MOST_LANES)  # This balances the tests of boxes against those of points.
    tree = build_tree(x, kd_order(x), np.zeros(d), 1.0, size, np.float64)
    rows = np.pad(tree.rows, (0, -n % size), "edge").reshape(-1, size)
    columns = frozen(tree.points.reshape(-1, size, d).swapaxes(1, 2))
    weights = doubt[rows] * np.isfinite(tree.halves).reshape(rows.shape)
    return Leaves(columns, weights, tree.boxes[len(tree.boxes) // 2 :]), rows


@inline
def _sift_down(bounds: Array, rows: Array) -> int:
    """Restore a heap whose top has fallen, and return the place that the top has moved to."""
    place, child = 0, 1
    while child < len(rows):
        child += child + 1 < len(rows) and bounds[child + 1] > bounds[child]
        if bounds[child] <= bounds[place]:
            break
        bounds[place], bounds[child], rows[place], rows[child] = bounds[child], bounds[place], rows[child], rows[place]
        place, child = child, 2 * child + 1
    return place


@serial
def lazy_greedy(
    leaves: Leaves, x: Float2D, bounds: Out[Float1D], rows: Out[Long1D], nearest: Out[Float2D], farthest: Out[Float1D],
    chosen: Out[Long1D],
) -> int:  # fmt: skip
    """Fill ``chosen`` with the rows of the (n, d) x that gain most in turn, or a part of it, and return their number.

    ``bounds`` is a heap of upper bounds on the gains of the candidate ``rows``. ``nearest`` is the (leaves, size)
    distances to the nearest label, and ``farthest`` has the largest in each leaf.
    """
    count = 0
    for _ in range(_EVALUATIONS_AT_ONCE):
        row = rows[0]
        bounds[0] = _gain(leaves, x[row], nearest, farthest, np.bool_(False))
        if _sift_down(bounds, rows) == 0:
            _gain(leaves, x[row], nearest, farthest, np.bool_(True))
            bounds[0], chosen[count] = -np.inf, row
            _sift_down(bounds, rows)
            if (count := count + 1) == len(chosen):
                break
    return count


def by_distance(points: Array, doubt: Array, labelled: Array, allowed: Array, count: int) -> Array:
    """Up to ``count`` of the ``points`` in the mask ``allowed``, best first. ``labelled`` are the labels' points."""
    centre = np.median(points, axis=0)
    unit = np.abs(points - centre).max() or 1.0
    x = frozen((points - centre) / unit)
    nearest = np.full(len(x), 2 * np.linalg.norm(x, axis=1).max())
    if len(labelled):
        nearest = np.sqrt(Neighbours(frozen((labelled - centre) / unit)).query(x, 1)[0][:, 0])
    doubt = doubt + 1e-9
    draws = (doubt * nearest / np.random.default_rng(0).exponential(size=len(x)))[allowed]
    rows = np.flatnonzero(allowed)[np.argsort(-draws, kind="stable")[: max(_CANDIDATES, 2 * count)]]

    leaves, order = _leaves(x, doubt)
    nearest = nearest[order]
    bounds, farthest = np.full(len(rows), np.inf), nearest.max(axis=1)
    chosen, done = np.empty(min(count, len(rows)), np.int64), 0
    for some in slices(len(chosen), _CANDIDATES // 2, "suggest"):
        # Candidates join as they are needed, since a gain costs less once labels are close together.
        heap = slice(max(_CANDIDATES, 2 * some.stop))
        ranked = np.argsort(-bounds[heap], kind="stable")
        bounds[heap], rows[heap] = bounds[ranked], rows[ranked]
        while done < some.stop:
            done += lazy_greedy(leaves, x, bounds[heap], rows[heap], nearest, farthest, chosen[done : some.stop])
    return chosen


def _walked(walk: Any, values: Array) -> Array:
    for _ in range(_STEPS):
        values = walk @ values
    return values


def _by_walks(w: csr_matrix, doubt: Array, labels: int, allowed: Array, count: int) -> Array:
    """A node's worth is the doubt that a walk from it meets, times the doubt that walks bring to it."""
    walk = lazy_walk(w)
    walks = [walk, walk.T.tocsr()]
    doubt = doubt + _LEAST_DOUBT
    allowed = allowed.copy()
    chosen = []
    for _ in tracked(range(count), "suggest"):
        worth = np.prod(thread_map(partial(_walked, values=doubt), walks), axis=0)
        chosen.append(node := int(np.where(allowed, worth, -1).argmax()))
        allowed[node] = False
        start = np.zeros(len(doubt))
        start[node] = 1
        near = _walked(walk, start)
        doubt *= np.maximum(1 - _CANCELS * near / near[node], 1e-3)
        # On a mesh a short walk covers little, so doubt falls too within one label's fraction of the nodes.
        ball = breadth_first(w, np.array([node]), len(doubt) // (labels + count) + 1)
        hops = ball.hops[ball.order]
        if hops[-1] > _STEPS / 2:
            doubt[ball.order] *= (hops / hops[-1]) ** 2 + 1e-3
        doubt /= doubt.max()  # Without this, doubt would underflow.
    return np.array(chosen, np.int64)


def _by_balls(w: csr_matrix, doubt: Array, taken: Array, allowed: Array, count: int) -> Array:
    """Nodes drawn in proportion to their doubt, outside the balls around the ``taken`` ones and earlier draws."""
    size = len(doubt) // (len(taken) + count) + 1  # A ball is one label's fraction of the nodes.
    covered = ~allowed
    for node in taken:
        covered[breadth_first(w, np.array([node]), size).order] = True
    ranked = np.argsort(np.random.default_rng(0).exponential(size=len(doubt)) / (doubt + _LEAST_DOUBT))
    uncovered = (node for node in ranked if not covered[node])
    chosen = []
    for some in slices(count, 500, "suggest"):
        for node in islice(uncovered, some.stop - some.start):
            chosen.append(node)
            covered[breadth_first(w, np.array([node]), size).order] = True
    rest = ranked[allowed[ranked] & ~np.isin(ranked, chosen)]
    return np.r_[np.array(chosen, np.int64), rest[: count - len(chosen)]]


def on_graph(w: csr_matrix, doubt: Array, labelled: Array, allowed: Array, count: int) -> Array:
    """Up to ``count`` nodes of the mask ``allowed``, best first. ``labelled`` are the labels' nodes."""
    count = min(count, int(allowed.sum()))
    first = _by_walks(w, doubt, len(labelled), allowed, min(count, _BY_WALKS))
    if count == len(first):
        return first
    allowed = allowed & ~np.isin(np.arange(len(allowed)), first)
    return np.r_[first, _by_balls(w, doubt, np.r_[labelled, first], allowed, count - len(first))]


class Answers(NamedTuple):
    values: Scores
    trust: Array
    """The trust is 1 within the labels' reach, and falls to 0 beyond."""
    std: Array | None

    def doubt(self, graph: Callable[[], csr_matrix]) -> Array:
        if self.std is not None:
            return self.std / (self.std.max() or 1.0)
        return 1 - self.trust * (1 - doubt_of(self.values, graph))


class LabelledSoFar(NamedTuple):
    labelled: Array
    answers_at: Callable[[Array, Points], Answers]
    """Takes rows and their points."""
    rows: int
    """Only the first so many rows may be suggested. Any that follow are picks that joined the cloud."""


def checked_count(count: int, left: int) -> int:
    if min(count, left) > MOST_SUGGESTIONS:
        raise ValueError(
            f"count is {count:,}, and a round has at most {MOST_SUGGESTIONS:,} suggestions; label those, and ask again"
        )
    return count


@kept
def _pool(prepared: Prepared, size: int) -> tuple[Array, Prepared | None]:
    """A small cloud is its own sample, and shares its graph with the fits."""
    cloud = prepared.cloud
    if cloud.n <= size and cloud.local:
        return np.arange(cloud.n), None
    rows = cloud.sample_rows(size)
    return rows, Prepared(in_memory(cloud, cloud.take(rows)))


def suggested_rows(
    prepared: Prepared, count: int, exclude: Array, so_far: LabelledSoFar | None = None, *, search: str
) -> Array:
    cloud = prepared.cloud
    labelled = so_far.labelled if so_far else np.empty(0, np.int64)
    barred = np.union1d(labelled, exclude)
    left = max(cloud.n - len(barred), 1)
    count = checked_count(count, left)
    low = prepared.is_scan or (cloud.dimension <= LOW_DIMENSION and not cloud.sparse)
    size = _POOL_BY_DISTANCE if low else _POOL_ON_GRAPH
    while size < min(_ROWS_A_SUGGESTION * count * cloud.n / left, cloud.n):
        size *= 2
    rows, sample = _pool(prepared, size)
    pool = sample or prepared
    allowed = ~np.isin(rows, barred) & (rows < (so_far.rows if so_far else cloud.n))
    if low:
        points = pool.cloud.whole()
        doubt = np.ones(len(rows))
        if so_far:
            doubt = so_far.answers_at(rows, points).doubt(partial(_neighbours, points))
        return rows[by_distance(points, doubt, cloud.take(labelled) if so_far else points[:0], allowed, count)]

    _, node, graph, _ = network(pool, ByNeighbours(SHARED_NEIGHBOURS, "shared", search, 2, 0))
    place = graph.place(node)
    row_of = np.empty(graph.n, np.int64)  # Copies share a node, for which the first of them stands.
    row_of[place[::-1]] = np.arange(len(rows))[::-1]
    doubt = np.ones(graph.n)
    if so_far:
        values, trust, std = so_far.answers_at(rows, pool.cloud.whole())
        doubt = Answers(sharpened(values[row_of]), trust[row_of], None if std is None else std[row_of]).doubt(
            graph.matrix
        )
    free = np.bincount(place, ~allowed) == 0
    chosen = row_of[on_graph(graph.matrix(), doubt, place[np.isin(rows, labelled)], free, count)]
    allowed[chosen] = False
    return rows[np.r_[chosen, np.flatnonzero(allowed)[: count - len(chosen)]]]


def with_random_rows(suggested: Array, n: int, barred: Array) -> Array:
    """The suggestions among n rows, with a random row after every few. The last ones make room.

    Suggestions go where the fit is in doubt and the points are dense, so they do not show how often it errs elsewhere.
    """
    places = np.arange(_RANDOM_EVERY - 1, len(suggested), _RANDOM_EVERY - 1)
    taken = np.union1d(barred, suggested)
    rng = np.random.default_rng([len(taken), int(taken.sum())])
    rows = rng.choice(n, min(n, len(taken) + len(places)), replace=False)
    rows = rows[~np.isin(rows, taken)][: len(places)]
    return np.insert(suggested, places[: len(rows)], rows)[: len(suggested)]


def _neighbours(points: Array) -> csr_matrix:
    return knn_weights(points, ByNeighbours(NEIGHBOURS, "uniform", "exact", 2, 0))
