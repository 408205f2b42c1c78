"""A tree of patches over the unit cube, in which patches that touch differ in size by at most 2:1."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._core import checks
from .._core.checks import frozen
from .._core.storage import stored
from .._core.types import Array, State, static
from .polynomials import Index, locate

# Bits for each axis in a 64-bit key.
KEY_BITS = {1: 50, 2: 31, 3: 21}
_MOST_ROOTS = 2**25  # More than the largest lattice has.


@cache
def lattice(count: int, d: int) -> Array:
    """All index tuples below ``count``, the last axis varying fastest."""
    return np.array(list(product(range(count), repeat=d)), np.int64).reshape(-1, d)


@stored("cells")
class Cells(NamedTuple):
    levels: Array
    corners: Array
    """Each cell's place in the uniform grid at its level."""

    @classmethod
    def at(cls, level: int, corners: Array) -> "Cells":
        return cls(np.full(len(corners), level), corners)


def joined(*parts: Cells) -> Cells:
    return Cells(np.concatenate([part.levels for part in parts]), np.vstack([part.corners for part in parts]))


def encode(cells: Array) -> Array:
    keys = cells[..., 0]
    for axis in range(1, cells.shape[-1]):
        keys = (keys << KEY_BITS[cells.shape[-1]]) | cells[..., axis]
    return keys


def _distinct(cells: Array) -> Array:
    d = cells.shape[-1]
    keys = np.sort(encode(cells), axis=None)
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return (keys[:, None] >> (KEY_BITS[d] * np.arange(d)[::-1])) & ((1 << KEY_BITS[d]) - 1)


def balance(roots: Array, levels: Array, cells: Array, limit: float) -> list[Array] | None:
    """The cells to split at each level so that those given are split, or None if that makes over ``limit`` patches."""
    d = len(roots)
    patches = int(roots.prod())
    splits = []
    forced = np.empty((0, d), np.int64)
    for level in range(levels.max(initial=-1), -1, -1):
        split = _distinct(np.vstack([cells[levels == level], forced]))
        splits.append(split)
        patches += (2**d - 1) * len(split)
        if patches > limit:
            return None
        # A split cell's neighbours must exist, so their parents are split.
        forced = np.clip(split[:, None] + (2 * lattice(2, d) - 1), 0, (roots << level) - 1).reshape(-1, d) >> 1
    return splits[::-1]


@stored("tree")
class Tree:
    """Patch i is cell ``corner[i]`` of the uniform grid that has ``roots << level[i]`` cells."""

    def __init__(self, roots: Array, splits: list[Array]) -> None:
        d = len(roots)
        self.roots = roots
        self.splits = splits
        cells = np.indices(tuple(roots)).reshape(d, -1).T
        corners = []
        children = []
        nodes = 0
        patches = 0
        for split in [*splits, cells[:0]]:
            keys = encode(cells)
            wanted = np.r_[encode(split), np.iinfo(np.int64).max]
            place = np.searchsorted(wanted, keys)
            leaf = wanted[place] != keys
            nodes += len(cells)
            children.append(np.where(leaf, ~(patches + np.cumsum(leaf) - 1), nodes + place * 2**d))
            corners.append(cells[leaf])
            patches += len(corners[-1])
            cells = (2 * split[:, None] + lattice(2, d)).reshape(-1, d)
        self.corner = np.vstack(corners)
        self.level = np.repeat(np.arange(len(corners)), [len(part) for part in corners])
        self.size = 1 / (roots << self.level[:, None])

        child = np.concatenate(children)
        table = np.arange(roots.prod()).reshape(roots)
        table_level = 0
        while table_level < len(splits) and table.size * 2**d <= max(2**14, 8 * patches):
            table = table[np.ix_(*[np.arange(2 * m) // 2 for m in table.shape])]
            quadrant = sum(np.ix_(*[np.arange(m) % 2 << (d - 1 - axis) for axis, m in enumerate(table.shape)]))
            table = np.where(child[table] >= 0, child[table] + quadrant, table)
            table_level = table_level + 1
        self.index = Index(
            roots,
            table.ravel().astype(np.uint32),
            table_level,
            child.astype(np.int32),
            self.level.astype(np.uint8),
            len(splits),
        )

    def _state(self) -> State:
        return {"roots": self.roots, "splits": self.splits}

    @classmethod
    def restore(cls, roots: Array, splits: list[Array]) -> "Tree":
        """From a saved model. Each level splits distinct cells, in order, that the level above has made."""
        d = len(roots)
        checks.require(
            roots.shape == (d,) and 1 <= d <= 3 and roots.min() > 0, "the field's roots are not 1 to 3 counts"
        )
        checks.require_indices(roots, _MOST_ROOTS, "the field's roots")
        checks.require(roots.prod(dtype=float) < _MOST_ROOTS, "the field has too many roots")
        checks.require(int(roots.max()) << len(splits) <= 1 << KEY_BITS[d], "the field's tree is too deep")
        for level, split in enumerate(splits):
            checks.require_shapes((split, (len(split), d)))
            for axis in range(d):
                checks.require_indices(split[:, axis], int(roots[axis]) << level, "the field's splits")
            known = level == 0 or np.isin(encode(split >> 1), encode(splits[level - 1])).all()
            checks.require(
                split.dtype == np.int64 and known and (np.diff(encode(split)) > 0).all(),
                "the field's splits make no tree",
            )
        return cls(roots.astype(np.int64), splits)

    def __len__(self) -> int:
        return len(self.level)

    @property
    def cells(self) -> Cells:
        return Cells(self.level, self.corner)

    def points(self, local: Array) -> Array:
        """The (patches, points, d) images of ``local`` points of the unit cube."""
        along = np.moveaxis(local, -1, 0)  # NumPy is slow to broadcast along an axis as short as d.
        return np.stack([(self.corner[:, [a]] + x) * self.size[:, [a]] for a, x in enumerate(along)], axis=-1)

    def locate(self, unit: Array) -> Array:
        """The patch of each of (..., d) points. Points outside the cube go to the nearest patch."""
        patches = np.empty(unit.shape[:-1], np.int64)
        d = len(self.roots)
        flat = frozen(unit).reshape(-1)
        locate(self.index, np.zeros(d), self.roots.astype(float), flat, patches.reshape(-1), static(d))
        return patches

    def overlapping(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each pair of a patch and one of the (m, d) boxes that meet, sorted by patch. No box is wider than a root."""
        d, child = len(self.roots), self.index.child
        corners = np.clip((low * self.roots).astype(np.int64), 0, self.roots - 1)[:, None] + lattice(2, d)
        boxes, cells, pairs = np.arange(len(low)).repeat(2**d), corners.reshape(-1, d), []
        nodes = np.asarray(np.ravel_multi_index(tuple(cells.T), tuple(self.roots), mode="clip"))
        for level in range(len(self.splits) + 1):
            counts = self.roots << level
            meet = ((cells < counts) & (cells <= high[boxes] * counts) & (cells + 1 >= low[boxes] * counts)).all(axis=1)
            leaf, split = meet & (child[nodes] < 0), meet & (child[nodes] >= 0)
            pairs.append((~child[nodes[leaf]]).astype(np.int64) * len(low) + boxes[leaf])
            boxes, cells = boxes[split].repeat(2**d), (2 * cells[split, None] + lattice(2, d)).reshape(-1, d)
            nodes = (child[nodes[split], None] + np.arange(2**d)).ravel()
        return np.divmod(np.sort(np.concatenate(pairs)), len(low))
