"""Suggestions among the rows of a cloud. They come from a sample, so their cost does not grow with n."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array, Points
from .._clouds.convert import in_memory
from .._graph.knn import ByNeighbours, knn_weights
from .._graph.top_scores import Scores
from .._methods.on_graph import NEIGHBOURS, SHARED_NEIGHBOURS, network
from .._methods.prepared import LOW_DIMENSION, Prepared, kept
from .by_distance import by_distance
from .doubt import doubt_of, sharpened
from .on_graph import on_graph

_POOL_BY_DISTANCE, _POOL_ON_GRAPH = 6000, 16_000
_ROWS_A_SUGGESTION = 4
MOST_SUGGESTIONS = 20_000
_RANDOM_EVERY = 4  # On six pools, one random row in four cost no accuracy that could be measured.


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
