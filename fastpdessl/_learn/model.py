"""What a fit keeps: something to evaluate at new points, and what it knows of its own points."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import warn
from .._base.types import Report, State
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._predictors.calibration import Calibration, Temperature
from .._predictors.columns import Columns
from .._predictors.interface import Predictor
from .._predictors.local_kriging import ErrorBars
from .._predictors.on_field import Pinned
from .._predictors.on_nodes import AtNodes
from .._predictors.reach import Reach
from .._predictors.tabulated import Tabulated
from .._scans.attributes import Attributes, Scales
from .._scans.workspace import Workspace
from .._spaces.cosine import Directions
from .._spaces.interface import Euclidean, Space
from .._spaces.shape import Shape

_AS_GIVEN = Euclidean()


@dataclass(frozen=True)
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
    calibration: Temperature | Calibration | None = None
    reach: Reach | None = None
    error_bars: ErrorBars | Tabulated | Columns | None = None
    no_error_bars: str = "the model is from a release that had none; fit it again"
    """The reason, if there are no error bars."""
    elsewhere: "Model | None" = None
    """For a scan whose positions count: the model by shape alone, which labels other scans."""

    @property
    def attributes(self) -> Scales | None:
        return self.space.attributes if isinstance(self.space, Shape) else None

    @property
    def takes_sparse_rows(self) -> bool:
        return isinstance(self.space, Directions)

    def require_error_bars(self) -> ErrorBars | Tabulated | Columns:
        if not self.error_bars:
            raise ValueError(f"there are no error bars: {self.no_error_bars}")
        return self.error_bars

    def in_feature_space(
        self, cloud: Cloud, attributes: Attributes | None, workspace: Workspace | None = None
    ) -> tuple["Model", Cloud]:
        """The model that suits new points, and the points in its space."""
        if attributes and not self.attributes:
            warn("the model uses no attributes, so these are left out")
        if not isinstance(self.space, Shape):
            return self, self.space.apply(cloud)
        if self.elsewhere and not self.space.holds_its_picks(cloud):
            return self.elsewhere.in_feature_space(cloud, attributes, workspace)
        return self, self.space.apply(cloud, attributes, workspace)

    def __setstate__(self, state: State) -> None:
        if "known" in state:  # The model was pickled by 0.1.0.
            rows, table, known = state.pop("rows"), state.pop("targets"), state.pop("known")
            pinned = Pinned(state["predictor"], rows, Targets(table, np.arange(len(rows))))
            state["own"] = AtNodes(*known) if known else pinned
        vars(self).update(state)
