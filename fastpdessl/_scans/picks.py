"""The rows of a cloud that picks stand for, found in one pass."""

from functools import partial
from itertools import product

import numpy as np

from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._gate.checks import frozen
from .._search.exact import Neighbours

FARTHEST_PICK = 50
"""A pick may be this many spacings from the nearest point."""
_HASH_SLOTS = 2**20
# Of this many nearest points seen from above, those within half the distance of the last are under a pick.
_AROUND = 16


def _slots(cells: Array) -> Array:
    return (cells[..., 0] * 0x9E3779B1 + cells[..., 1]) & (_HASH_SLOTS - 1)


def _cells(points: Array, origin: Array, width: float) -> Array:
    return np.floor(np.clip((points[:, :2] - origin) / width, -1e9, 1e9)).astype(np.int64)


def _in_block(picks: Array, k: int, reach: float, wanted: Array, block: Block) -> Array:
    """(picks, k or fewer, 3): the squared distance, the row and the height of the nearest points."""
    near = np.flatnonzero(wanted[_slots(_cells(block.points, picks[0, :2], reach))])
    if not len(near):
        return np.empty((len(picks), 0, 3))
    squares, places = Neighbours(frozen(block.points[near, : picks.shape[1]])).query(picks, min(k, len(near)))
    return np.stack([squares, block.start + near[places], block.points[near[places], -1]], axis=2)


def _nearer(k: int, first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return np.take_along_axis(both, np.argsort(both[..., :1], axis=1, kind="stable")[:, :k], 1)


def _nearest(cloud: Cloud, picks: Array, k: int, reach: float) -> tuple[Array, Array, Array]:
    wanted = np.zeros(_HASH_SLOTS, bool)  # Points in other cells need no search.
    wanted[_slots(_cells(picks, picks[0, :2], reach)[:, None] + list(product((-1, 0, 1), repeat=2)))] = True
    found = cloud.fold(partial(_in_block, frozen(picks), k, reach, wanted), partial(_nearer, k))
    squares, rows, heights = np.moveaxis(found if found.size else np.full((len(picks), 1, 3), 1e300), 2, 0)
    return squares, np.where(squares < reach**2, rows, -1).astype(np.int64), heights


def nearest_rows(cloud: Cloud, picks: Array, reach: float) -> Array:
    """-1 where no point is within ``reach``."""
    return _nearest(cloud, picks, 1, reach)[1][:, 0]


def highest_rows(cloud: Cloud, picks: Array, reach: float) -> Array:
    """For (m, 2) picks on a map of a 3-D cloud: the highest of the few points there, or -1."""
    squares, rows, heights = _nearest(cloud, picks, _AROUND, reach)
    under = (squares <= np.maximum(squares[:, -1:] / 4, squares[:, :1])) & (rows >= 0)
    return rows[np.arange(len(picks)), np.where(under, heights, -np.inf).argmax(axis=1)]
