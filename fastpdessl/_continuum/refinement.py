"""Where patches must be small: at the labels, where the density changes, and where a solution shows error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import frozen
from .._neighbours import Neighbours
from .._types import Array
from . import polynomials
from .field import Field
from .frame import Frame
from .tree import KEY_BITS, lattice

Cells = tuple[Array, Array]
"""Levels, and cells of the uniform grids at those levels."""

_SURROUNDINGS = 0.005

# Above this p, patches of higher degree lock, and the minimiser has kinks away from the labels too.
LARGE_P = 7


def cusp_power(p: float, d: int) -> float:
    return (p - d) / (p - 1)


def joined(*parts: Cells) -> Cells:
    return np.concatenate([levels for levels, _ in parts]), np.vstack([cells for _, cells in parts])


@dataclass(frozen=True)
class Anchors:
    """The labels' points, and for each the nearest corner of the uniform grid at its level."""

    points: Array
    levels: Array
    corners: Array

    @classmethod
    def snap(cls, points: Array, levels: Array, roots: Array) -> "Anchors":
        return cls(points, levels, np.floor(points * (roots << levels[:, None]) + 0.5).astype(np.int64))

    def positions(self, roots: Array) -> Array:
        return self.corners / (roots << self.levels[:, None])

    def splits(self, roots: Array) -> Cells:
        """The parents of the patches around each corner."""
        d = len(roots)
        cells = np.clip(self.corners[:, None] - lattice(2, d), 0, (roots << self.levels[:, None])[:, None] - 1)
        return np.repeat(self.levels - 1, 2**d), cells.reshape(-1, d) >> 1


class Planner:
    """Turns an accuracy into cells to split. Its error models are calibrated against finer solves."""

    def __init__(self, frame: Frame, points: Array, targets: Array, p: float) -> None:
        d = frame.d
        self._frame, self._p, self._power = frame, p, cusp_power(p, d)
        # Rounding keeps a label that lies midway between two corners from switching under a shift or a new unit.
        self._points = points if d == 1 else np.round(points * 2**26) / 2**26
        self._labels = Neighbours(frozen(points * frame.sides))
        squares, rows = self._labels.query(self._labels.points, min(len(points), 9))
        distances = np.maximum(np.sqrt(squares[:, 1:]), 1e-15)
        self.separation = distances.min(axis=1, initial=1.0)
        jumps = (
            np.array([np.abs(targets[column] - targets).max(axis=1) for column in rows.T[1:]])
            .reshape(-1, len(points))
            .T
        )
        self._steepness = (jumps / distances**self._power).max(axis=1, initial=0.25)
        """A, where u is about label + A r^power."""
        self._surroundings = np.minimum(_SURROUNDINGS, self.separation / 4)
        self._root_width = float((frame.sides / frame.roots).max())
        self.deepest = KEY_BITS[d] - 1 - int(np.ceil(np.log2(frame.roots.max() * (6 if d < 3 else 2))))

    def anchors(self, accuracy: float) -> Anchors:
        """Moving a label to a corner must change u by less than ``accuracy`` outside its surroundings."""
        frame, power, near = self._frame, self._power, self._surroundings
        with np.errstate(over="ignore"):
            widths = 1.5 * ((near**power + accuracy / self._steepness) ** (1 / power) - near)
        # A label moved onto the boundary would lose part of its neighbourhood, and with it some of its pull.
        gaps = np.minimum(self._points, 1 - self._points) * frame.sides
        gaps = np.where(self._steepness[:, None] * gaps**power > 2 * accuracy, gaps, np.inf).min(axis=1)
        widths = np.minimum(widths, 1.5 * gaps) * (1e-3 if frame.d == 1 else 1)
        levels = np.ceil(np.log2(self._root_width / np.clip(widths, 1e-18, 1)) - 1e-6)
        return Anchors.snap(self._points, np.clip(levels, 1, self.deepest).astype(np.int64), frame.roots)

    @cached_property
    def _variation(self) -> list[Array]:
        """By level, how far log |grad u| changes across each cell because of the density."""
        low = high = np.log(self._frame.probes).astype(np.float32) * np.float32(2 / (self._p - 1))
        variation, first, second = [], slice(None, -1), slice(1, None)
        for _ in range(self._frame.probe_level + 1):
            for axis in range(self._frame.d):
                a, b = (slice(None),) * axis + (first,), (slice(None),) * axis + (second,)
                low, high = np.minimum(low[a], low[b]), np.maximum(high[a], high[b])
            variation.append(high - low)
            first, second = slice(0, None, 2), slice(1, None, 2)
        return variation[::-1]

    def for_density(self, accuracy: float, degree: int, limit: float) -> Cells | None:
        """The cells that are too wide, or over which the density changes too much; None if over ``limit``."""
        d, parts = self._frame.d, []
        widest = 1 / 8 if degree > 1 else 1 / 32 if d < 3 else 1 / 16
        if d > 1 and self._p > 4:
            widest = min(widest, accuracy / (0.03 * self._p) * 8 ** (degree - 1))
        if (even := int(np.ceil(np.log2(self._root_width / widest / 1.01)))) > 0:
            if (self._frame.roots * 2.0**even).prod() > limit:
                return None
            cells = np.indices(tuple(self._frame.roots << (even - 1))).reshape(d, -1).T
            parts.append((np.full(len(cells), even - 1), cells))
        for level, variation in enumerate(self._variation[:-1] or self._variation):
            width = self._root_width / 2**level
            allowed = (accuracy * 6 ** (degree - 1) / (0.3 * width)) ** (1 / (degree + 1))
            cells = np.argwhere(variation > allowed)
            parts.append((np.full(len(cells), level), cells))
        return joined(*parts)

    def errors(self, field: Field, anchors: Anchors) -> Array:
        """Each patch's error, judged by how far its polynomial strays from u a quarter of a width beyond its faces."""
        tree, d, nodes = field.tree, self._frame.d, polynomials.lobatto(field.degree)
        local = 0.5 + 0.75 * np.r_[np.eye(d), -np.eye(d)]
        growth = np.prod(1.25 - nodes) / np.abs(np.prod(np.linspace(0, 1, 41)[:, None] - nodes, axis=1)).max()
        errors = np.zeros(len(tree))
        for points, basis in zip(
            tree.points(local).swapaxes(0, 1), polynomials.basis_at(local, field.degree), strict=True
        ):
            actual = field.values(frozen(points))
            gaps = np.abs(np.einsum("pct,t->pc", field.coefficients, basis) - actual).max(axis=1)
            errors = np.maximum(errors, gaps * ((points > 0) & (points < 1)).all(axis=1) / growth)
        squares, rows = self._labels.query(frozen(tree.points(np.full(d, 0.5))[:, 0] * self._frame.sides), 1)
        excused = np.maximum(self._surroundings, 1.01 * np.sqrt(d) * self._root_width / 2.0**anchors.levels)
        return errors * (np.sqrt(squares[:, 0]) > excused[rows[:, 0]])
