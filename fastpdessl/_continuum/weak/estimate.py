"""How wrong a solution is: by the exact solution in 1-D, and otherwise by one on a rougher mesh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.errors import warn
from ..._base.threads import thread_map
from ..._base.types import Array
from ..._gate.checks import frozen
from ..fields.field import Field
from ..fields.tree import lattice
from ..frame import Frame

# The error as a fraction of the change from the rougher solution. Halving the patches at least halves the error, and a
# further degree gains more. A tol is held to twice the expected fraction.
_HALVED, _RAISED = 0.5, 0.25
_BETWEEN_SAMPLES = 1.2  # The largest error in a patch lies between the points that are tried.
POOR = 0.05  # Without a tol, an accuracy worse than this is refined further, or else warned of.
_NEARLY_ALL = (
    0.99  # On the quick mesh, the accuracy holds for this fraction of the points: voids and necks do not count.
)
_ENTRIES_AT_ONCE = 2**17


class Errors(NamedTuple):
    """The estimated errors, with one entry for each patch."""

    size: Array
    origin: Array
    """How much the error varies within the patch. One that is merely level there came from elsewhere."""


def _compare(fine: Field, other: Callable[[Array], Array], local: Array, fraction: float) -> Errors:
    """At the ``local`` points of each patch. Both solutions are on the unit cube."""
    d = len(fine.box)
    columns = fine.coefficients.shape[1]
    points = fine.tree.points(local)
    step = _ENTRIES_AT_ONCE // (points.shape[1] * columns) + 1

    def on_patches(part: Array) -> Errors:
        x = frozen(part.swapaxes(0, 1).reshape(-1, d))
        change = (np.clip(fine.values(x), 0, 1) - np.clip(other(x), 0, 1)).reshape(-1, len(part), columns)
        low, high = change.min(axis=0).T.copy(), change.max(axis=0).T.copy()
        return Errors(fraction * np.maximum(high, -low).max(axis=0), (high - low).max(axis=0))

    found = thread_map(on_patches, np.split(points, range(step, len(points), step)))
    return Errors(*map(np.concatenate, zip(*found, strict=True)))


def against_coarse(fine: Field, coarse: Field, *, strict: bool) -> Errors:
    """A ``strict`` estimate looks all over each curved patch, and on its edges.

    Where its gradient vanishes, as on a wall between two labels, the minimiser is not smooth, and the error has a
    narrow peak.
    """
    d = len(fine.box)
    fraction = (_RAISED if fine.degree > coarse.degree else _HALVED) * (2 if strict else 1)
    local = np.vstack([np.full(d, 0.5), 0.02 + 0.96 * lattice(2, d)])
    if strict and fine.degree > 1:
        local = lattice(2 * fine.degree + 1, d) / (2 * fine.degree)
    return _compare(fine, coarse.values, local, fraction)


class ExactLine:
    """Between two labels on a line, u' is proportional to rho^(-2 / (p - 1))."""

    def __init__(self, frame: Frame, points: Array, labels: Array, p: float, tol: float) -> None:
        edges = np.linspace(0, 1, 2 ** int(np.clip(np.ceil(np.log2(100 / tol)), 16, 22)) + 1)
        centres = (edges[1:] + edges[:-1])[:, None] / 2
        gauss = edges[1] / 12**0.5
        logs = np.log([frame.density(centres - gauss), frame.density(centres + gauss)]) * (-2 / (p - 1))
        resistances = np.exp(np.maximum(logs - logs.max(), -700)).sum(axis=0)
        if frame.domain:
            resistances[frame.domain.at(centres) == 0] = 1e100  # A void takes the whole step between two labels.
        order = np.argsort(points[:, 0])
        marked = points[order, 0]
        self._labels = labels[order]
        # Each stretch between labels is summed alone, since a void elsewhere may dwarf it.
        self._nodes = np.union1d(edges, marked)
        cells = np.minimum(np.searchsorted(edges, self._nodes[:-1], "right") - 1, len(centres) - 1)
        steps = resistances[cells] * np.diff(self._nodes)
        marks = np.searchsorted(self._nodes, marked)
        steps[: marks[0]] = steps[marks[-1] :] = 0
        if len(marks) > 1:
            inner = steps[marks[0] : marks[-1]]
            inner /= np.repeat(np.add.reduceat(inner, marks[:-1] - marks[0]), np.diff(marks))
        self._passed = np.r_[0, np.cumsum(steps)]
        """The number of labels to the left, less one, with a fraction for the way to the next."""

    def _values(self, x: Array) -> Array:
        passed = np.interp(x[:, 0], self._nodes, self._passed)
        return np.column_stack([np.interp(passed, np.arange(len(column)), column) for column in self._labels.T])

    def errors(self, fine: Field) -> Errors:
        return _compare(fine, self._values, np.linspace(0, 1, 9)[:, None], _BETWEEN_SAMPLES)


def for_nearly_all(sizes: Array, masses: Array) -> float:
    order = np.argsort(sizes)
    return float(sizes[order[np.searchsorted(np.cumsum(masses[order]), _NEARLY_ALL * masses.sum())]])


def warn_if_poor(accuracy: float) -> None:
    if accuracy > POOR:
        warn(
            f"the quick mesh affords an accuracy of only about {accuracy:.1g} of the labels' range;"
            ' give a tol, raise max_unknowns, or use method="graph"'
        )
