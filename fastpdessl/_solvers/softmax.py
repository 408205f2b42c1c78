"""From scores to probabilities."""

import numpy as np

from .._base.progress import split
from .._base.threads import thread_map
from .._base.types import Array

_ENTRIES = 2**17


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
