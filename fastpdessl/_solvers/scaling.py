"""Solvers see targets between 0 and 1, and only the columns that need a solve. Scores become probabilities."""

from dataclasses import dataclass

import numpy as np

from .._core.checks import frozen, require
from .._core.reporting import split
from .._core.storage import stored
from .._core.threads import thread_map
from .._core.types import Array, State

_ENTRIES = 2**17


@stored("range")
@dataclass(frozen=True)
class Range:
    """The lowest and highest target of each column. Solvers work in [0, 1], so units never change an answer."""

    low: Array
    high: Array

    @classmethod
    def of(cls, targets: Array) -> "Range":
        return cls(targets.min(axis=0), targets.max(axis=0))

    @classmethod
    def endless(cls, columns: int) -> "Range":
        return cls(np.full(columns, -np.inf), np.full(columns, np.inf))

    @classmethod
    def of_state(cls, state: State, columns: int) -> "Range":
        """The limits of a stored part, which may be infinite."""
        low, high = (frozen(state[end]) for end in ("low", "high"))
        require(low.shape == high.shape == (columns,) and (low <= high).all(), "the limits do not fit the columns")
        return cls(low, high)

    @property
    def span(self) -> Array:
        return self.high - self.low

    def to_unit(self, targets: Array) -> Array:
        return (targets - self.low) / np.where(self.span > 0, self.span, 1)

    def from_unit(self, values: Array) -> Array:
        """The true minimiser stays in the labels' range, so clipping to it can only remove error."""
        return np.clip(self.low + self.span * values, self.low, self.high)


def first_guess(labels: Array, labelled: Array, component: Array, start: Array | None = None) -> Array:
    """Values to start a solve from: ``start``, or else the mean of the labels in each node's ``component``.

    ``labelled`` has the node of each label. Where a component's labels agree, their value is the minimiser at any p,
    and replaces the start, as it does a NaN.
    """
    count, own = int(component.max()) + 1, component[labelled]
    means = np.bincount(own, labels, count) / np.maximum(np.bincount(own, minlength=count), 1)
    if start is None:
        return means[component]
    varies = np.bincount(own, np.abs(labels - means[own]), count) > 1e-12
    return np.where(varies[component] & ~np.isnan(start), start, means[component])


def independent(targets: Array) -> Array:
    """The columns from 0 to 1 that need a solve. Of two classes' scores, the second is 1 minus the first."""
    return targets[:, :1] if targets.shape[1] == 2 and np.abs(targets.sum(axis=1) - 1).max() < 1e-9 else targets


def completed(solved: Array, targets: Array) -> Array:
    """The inverse of ``independent``, for solutions with one column for each solve."""
    return np.hstack([solved, 1 - solved]) if solved.shape[1] < targets.shape[1] else solved


def softmax(scores: Array) -> Array:
    """exp(scores), with each row scaled to sum to 1, in place. A score of -inf gives 0, and no other does."""

    def normalise(rows: slice) -> None:
        part = scores[rows]
        finite = np.isfinite(part)
        np.subtract(part, part.max(axis=1, keepdims=True), out=part, where=finite)
        np.exp(np.maximum(part, -700, out=part), out=part)
        part *= finite
        part /= np.maximum(part.sum(axis=1, keepdims=True), 1e-30)

    thread_map(normalise, split(slice(0, len(scores)), scores.size // _ENTRIES + 1))
    return scores


def median_margin(scores: Array) -> float:
    """The usual lead of a row's best score over its second, among the rows where that is positive and finite."""
    top = np.sort(scores[:: len(scores) // 4096 + 1], axis=1)[:, -2:]
    top = top[np.isfinite(top[:, 0])]
    margins = top[:, -1] - top[:, 0]
    return float(np.median(margins[margins > 0])) if margins.any() else 1.0
