"""How far a point is from the labels. Held-out labels vouch only for points that are about as near as they were.

This is the area of applicability of spatial statistics, with a soft edge.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse

from .._base import scalars
from .._base.arrays import Chunk, Float1D, Float2D, Out
from .._base.jit import chunk_of, parallel
from .._base.types import Array, Points, State
from .._gate import checks
from .._search.exact import Neighbours
from .on_nodes import restored_points, stored_points

_FADE = 1.5  # Trust falls to 1 / e over this many interquartile ranges beyond the upper whisker.
_LEAST_SPREAD = 0.1  # Evenly spaced labels count as varying by this fraction of their distance.
_LEAST_TRUST = 1e-3  # The winner must stay ahead.
_FIRST_SITES, _FEW_AXES = 32, 16


@parallel("squares", 20_000)
def nearest_beyond(chunk: Chunk, x: Float2D, sites: Float2D, radius: float, squares: Out[Float1D]) -> None:
    """The squared distance of each of the (n, d or more) ``x`` from the (m, d) ``sites``, or 0 within ``radius``."""
    for i in chunk_of(len(squares), chunk):
        least = np.inf
        for site in range(len(sites)):
            square = 0.0
            for axis in range(sites.shape[1]):
                square += (x[i, axis] - sites[site, axis]) ** 2
            least = min(least, square)
        squares[i] = least if least > radius * radius else 0.0


@dataclass(frozen=True)
class Reach:
    sites: Neighbours
    """The labelled points. Points to judge may have further coordinates, which do not count."""
    radius: float
    width: float

    @classmethod
    def of(cls, sites: Neighbours, distances: Array, enough: int = 0) -> Self | None:
        """``distances`` are from the nearest label, for points that are known to be ordinary.

        The radius is their upper whisker, or as far as ``enough`` of them lie to vouch for it.
        """
        low, high = np.quantile(distances, [0.25, 0.75]).tolist()
        spread = max(high - low, _LEAST_SPREAD * high)
        vouched = float(np.sort(distances)[-enough]) if 0 < enough <= len(distances) else 0.0
        return cls(sites, max(high + 1.5 * spread, vouched), _FADE * spread) if 0 < spread < np.inf else None

    def state(self) -> State:
        return vars(self) | {"sites": stored_points(self.sites.points)}

    @classmethod
    def restore(cls, sites: Any, radius: float, width: float) -> Self:
        lengths = scalars.positive(radius, "the labels' reach"), scalars.positive(width, "the labels' reach")
        return cls(Neighbours(restored_points(sites)), *lengths)

    def trust(self, x: Points) -> Array:
        """1 within the radius, and falling towards 0 beyond it."""
        sites, trust = self.sites.points, np.ones(x.shape[0])
        far: Any = slice(None)
        squares = None
        if not (issparse(x) or issparse(sites)) and sites.shape[1] <= _FEW_AXES:  # Most points then need no search.
            first = checks.frozen(sites[:_FIRST_SITES])
            nearest_beyond(checks.frozen(x), first, self.radius, found := np.empty(len(x)))
            far = np.flatnonzero(found > 0)
            squares = found[far] if len(first) == len(sites) else None
        if squares is None:
            asked = (
                x if issparse(x) else checks.frozen(x[far, : sites.shape[1]], np.promote_types(x.dtype, sites.dtype))
            )
            squares = self.sites.query(asked, 1)[0][:, 0]
        trust[far] = self.trust_at(squares)
        return trust

    def trust_at(self, squares: Array) -> Array:
        """At these squared distances from the nearest label."""
        beyond = (np.sqrt(squares) - self.radius) / self.width
        return np.maximum(np.exp(-np.square(beyond.clip(0, 9))), _LEAST_TRUST)
