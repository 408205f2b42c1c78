"""How unsure an answer is at each point, from 0 to about 1."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array
from .._graph.graph import degrees
from .._graph.top_scores import Scores, TopScores, as_dense
from .._solvers.softmax import median_margin, softmax

_MEDIAN_LOG_ODDS = 4.0


def sharpened(scores: Scores) -> Scores:
    """Suggested labels are the hard ones, and flatten the scores that they weigh. This gives those a usual scale."""
    if isinstance(scores, TopScores) or scores.shape[1] == 1:
        return scores
    logs = np.log(scores + 1e-300)
    return softmax(logs * (_MEDIAN_LOG_ODDS / median_margin(logs)))


def doubt_of(values: Scores, graph: Callable[[], csr_matrix]) -> Array:
    """For classes, 1 less the margin. For values, how much they vary among a node's neighbours on the ``graph``.

    Where no label reaches, doubt is greatest.
    """
    if values.shape[1] > 1:
        top = np.partition(values.scores if isinstance(values, TopScores) else values, -2, axis=1)
        margin = top[:, -1] - top[:, -2]
        return np.where(margin > 0, 1 - margin, 1.0).clip(0)
    w = graph()
    unreached = np.isnan(u := as_dense(values)[:, 0])
    u = np.where(unreached, u[~unreached].mean(), u)
    u = (u - u.min()) / (np.ptp(u) or 1.0)
    mean, square = (w @ np.c_[u, u * u]).T / degrees(w)
    spread = np.sqrt(np.maximum(square - 2 * u * mean + u * u, 0))
    # Values that are level may only be far from every label, so some doubt is everywhere.
    return np.where(unreached, 1.0, 0.5 + 0.5 * spread / (spread + (spread.mean() or 1.0)))
