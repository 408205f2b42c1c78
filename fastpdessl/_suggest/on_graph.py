"""Suggestions on a graph: doubt is smoothed by a random walk, and each suggestion cancels the doubt around it."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base.progress import slices, tracked
from .._base.threads import thread_map
from .._base.types import Array
from .._graph.traversal import breadth_first
from .._graph.walk import lazy_walk

# The three constants below were chosen on the data of ``python -m benchmarks.compare suggestions``.
_STEPS = 12
_CANCELS = 32.0  # A suggestion cancels all doubt where its walk is at least 1 / 32 as likely to end as at home.
_LEAST_DOUBT = 0.1  # A region that no label is in may be claimed by a wrong class with a wide margin.
_BY_WALKS = 100  # Each of these costs walks over the whole graph. Further suggestions cost only a ball each.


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
