"""Neighbours from all around a point, at every scale. On a survey line, the nearest sites would all lie on that line.

The sites are thinned again and again, keeping one in each cell of a grid whose step doubles. A query takes its few
nearest sites, and then its few nearest in each thinned set, from the scale of its own distance upwards. Nearby
queries share those searches. Vecchia's approximation in a max-min order has the same aim.

Saved models depend on every detail here.
"""

import numpy as np

from .._core.checks import frozen
from .._core.jit import chunk_of, parallel, serial
from .._core.types import Array, Chunk, Float1D, Float2D, Index1D, Index2D, Int1D, Long1D, Out
from .exact import Neighbours, spatial_order

COUNT = 32
# A query takes so many nearest sites, and so many of each level whose step is at least its distance over _FROM. They
# were chosen on ship tracks, drill holes, flight lines and scattered gauges, where other values did nearly as well.
_NEAREST, _OF_A_LEVEL, _FROM = 4, 8, 2
_THINNER = 0.7  # A level that keeps more of the last one's sites than this is passed over.


@serial
def list_cells(
    x: Float2D, nearest: Float1D, counts: Int1D, k: int, step: float, centres: Out[Float2D], which: Out[Long1D]
) -> int:
    """List and count the cells of half this ``step`` that hold a query whose list is short of k, and is ready for it.

    ``which`` gets each of those queries' cell, and -1 for the others. Consecutive queries in one cell list it once.
    """
    count = 0
    for i in range(len(x)):
        which[i] = -1
        if counts[i] < k and nearest[i] <= (_FROM * step) ** 2:
            new = count == 0
            for axis in range(x.shape[1]):
                centres[count, axis] = (np.floor(x[i, axis] * (2 / step)) + 0.5) * (step / 2)
                new |= centres[count, axis] != centres[count - 1, axis]
            count += new
            which[i] = count - 1
    return count


@parallel("which", 5000)
def append_new(
    chunk: Chunk, which: Long1D, found: Index2D, names: Index1D, barred: Long1D, near: Out[Index2D], counts: Out[Int1D]
) -> None:
    """Add ``names[found[which[i]]]`` to list i while it has room, but none twice or ``barred``. -1 adds nothing."""
    for i in chunk_of(len(which), chunk):
        for place in range(found.shape[1] if which[i] >= 0 else 0):
            name = names[found[which[i], place]]
            known = name == barred[i] or counts[i] == near.shape[1]
            for other in range(counts[i]):
                known |= near[i, other] == name
            if not known:
                near[i, counts[i]] = name
                counts[i] += 1


class Multiscale:
    def __init__(self, sites: Neighbours, step: float) -> None:
        """``step`` is the usual distance between two neighbouring sites."""
        points, self._sites = sites.points, sites
        self._levels: list[tuple[float, Array, Neighbours]] = []
        rows, kept = np.arange(len(points), dtype=np.uint32), len(points)
        self._low = points.min(axis=0)
        offsets, mixers = points - self._low, np.array([1, 0x9E3779B97F4A7C1, 0x2545F4914F6CDD1D])
        while len(rows) > _OF_A_LEVEL:
            places = offsets[rows] / (step := 2 * step)
            central = np.argsort(np.square(places % 1 - 0.5).sum(axis=1), kind="stable")
            cells = np.minimum(places[central], 2.0**62).astype(np.int64) @ mixers[: points.shape[1]]
            rows = np.sort(rows[central[np.unique(cells, return_index=True)[1]]])
            if len(rows) <= _THINNER * kept:
                self._levels.append((step, rows, Neighbours(frozen(offsets[rows]))))
                kept = len(rows)

    def query(self, x: Array, barred: Array | None = None) -> Array:
        """The (m, k) rows of the sites for frozen points, the nearest first. Each may have one site ``barred``."""
        every, spare = np.arange(len(self._sites.points), dtype=np.uint32), int(barred is not None)
        k, order = min(COUNT, len(every) - spare), spatial_order(x) if len(x) > 1 else np.arange(len(x))
        near, counts = np.empty((len(x), k), np.uint32), np.zeros(len(x), np.int32)
        x, barred = frozen(x[order]), np.full(len(x), -1) if barred is None else barred[order].astype(np.int64)
        squares, found = self._sites.query(x, min(_NEAREST + spare, len(every)))
        append_new(which := np.arange(len(x)), found, every, barred, near, counts)
        offsets, centres, nearest = x - self._low, np.empty((len(x) + 1, x.shape[1])), squares[:, spare].copy()
        for step, rows, sites in self._levels:
            count = list_cells(offsets, nearest, counts, k, step, centres, which)
            append_new(which, sites.query(centres[:count], min(_OF_A_LEVEL, len(rows)))[1], rows, barred, near, counts)
        if (short := counts < k).any():
            found = self._sites.query(frozen(x[short]), k + spare)[1]
            append_new(np.where(short, np.cumsum(short) - 1, -1), found, every, barred, near, counts)
        near[order] = near.copy()
        return near
