"""Suggestions in a low dimension: each is the point that most cuts the doubt-weighted distance to the nearest label.

That is greedy facility location. A point's gain only falls as others are chosen, so few need working out again.
"""

import heapq

import numpy as np

from .._base.threads import thread_map
from .._base.types import Array
from .._gate.checks import frozen
from .._search.exact import Neighbours

_CANDIDATES = 1000
_AT_ONCE = 128


def by_distance(points: Array, doubt: Array, labelled: Array, allowed: Array, count: int) -> Array:
    """Up to ``count`` of the ``points`` in the mask ``allowed``, best first. ``labelled`` are the labels' points."""
    centre = np.median(points, axis=0)
    unit = np.abs(points - centre).max() or 1.0
    x = (points - centre) / unit
    lengths = np.einsum("ij,ij->i", x, x)
    nearest = np.full(len(x), 2 * np.sqrt(lengths.max()))
    if len(labelled):
        nearest = np.sqrt(Neighbours(frozen((labelled - centre) / unit)).query(frozen(x), 1)[0][:, 0])
    doubt = doubt + 1e-9

    def distances(rows: Array) -> Array:
        return np.sqrt(np.maximum(lengths[rows, None] - 2 * x[rows] @ x.T + lengths, 0))

    def gains(rows: Array) -> Array:
        return np.maximum(nearest - distances(rows), 0) @ doubt

    draws = (doubt * nearest / np.random.default_rng(0).exponential(size=len(x)))[allowed]
    candidates = np.flatnonzero(allowed)[np.argsort(-draws, kind="stable")[: max(_CANDIDATES, 2 * count)]]
    if not len(candidates):
        return candidates
    first = np.concatenate(thread_map(gains, np.split(candidates, range(_AT_ONCE, len(candidates), _AT_ONCE))))
    queue = sorted(zip(-first, candidates, strict=True))
    chosen: list[int] = []
    while queue and len(chosen) < count:
        row = heapq.heappop(queue)[1]
        gain = gains(np.array([row]))[0]
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        else:
            chosen.append(row)
            nearest = np.minimum(nearest, distances(np.array([row]))[0])
    return np.array(chosen, np.int64)
