"""What a fit keeps: something to evaluate at new points, and what it knows of its own points."""

from dataclasses import dataclass

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array, Report, State
from .._gate.labels import Targets
from .._methods.interface import Predictor
from .._methods.on_field import Pinned
from .._methods.on_nodes import AtNodes
from .._spaces.interface import Euclidean, Space

_AS_GIVEN = Euclidean()


@dataclass
class Model:
    predictor: Predictor
    dimension: int
    report: Report
    columns: tuple[str, ...] | None = None
    """The names of the coordinates, if they had any."""
    own: Predictor | None = None
    """Answers at the rows that were fitted. A saved model has none."""
    space: Space = _AS_GIVEN
    """Where the predictors work."""

    def __setstate__(self, state: State) -> None:
        if "known" in state:  # Pickled by 0.1.0.
            rows, table, known = state.pop("rows"), state.pop("targets"), state.pop("known")
            pinned = Pinned(state["predictor"], rows, Targets(table, np.arange(len(rows))))
            state["own"] = AtNodes(*known) if known else pinned
        vars(self).update(state)


def to_scores(values: Array) -> Array:
    """Scale each row in place to sum to 1. The classes' minimisers do so by themselves only at p = 2."""
    totals = np.einsum("ij->i", values)
    values[totals == 0] = 1 / values.shape[1]
    values /= np.where(totals == 0, 1, totals)[:, None]
    return values


@parallel
def best_scores(values: Array, winners: Array, confidence: Array) -> None:
    """Each row's largest column, and its score to six decimals."""
    for i in prange(len(values)):
        total, best = 0.0, 0
        for column in range(values.shape[1]):
            total += values[i, column]
            best = column if values[i, column] > values[i, best] else best
        winners[i], confidence[i] = (
            best,
            np.rint((values[i, best] / total if total else 1 / values.shape[1]) * 1e6) / 1e6,
        )
