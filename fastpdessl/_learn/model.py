"""What a fit keeps: something to evaluate at new points, and what it knows of its own points."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import warn
from .._base.types import Array, Report, State
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._methods.calibration import Calibration
from .._methods.interface import Predictor
from .._methods.on_field import Pinned
from .._methods.on_nodes import AtNodes
from .._scans.attributes import Attributes, Scales
from .._scans.workspace import Workspace
from .._spaces.interface import Euclidean, Space
from .._spaces.shape import Shape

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
    calibration: Calibration | None = None

    @property
    def attributes(self) -> Scales | None:
        return self.space.attributes if isinstance(self.space, Shape) else None

    def placed(self, cloud: Cloud, attributes: Attributes | None, workspace: Workspace | None = None) -> Cloud:
        """New points in the model's space."""
        if attributes and not self.attributes:
            warn("the model uses no attributes, so these are left out")
        return (
            self.space.apply(cloud, attributes, workspace) if isinstance(self.space, Shape) else self.space.apply(cloud)
        )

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
