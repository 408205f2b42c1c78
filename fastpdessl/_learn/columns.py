"""Values with several columns. Each is fitted as it would be alone, on the one density or graph."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.once import cached_property
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._predictors.columns import Columns
from .fit import Fit
from .model import Model


@dataclass(frozen=True)
class ColumnFits:
    """The fits for several columns of values, which answer together as one ``Fit`` does."""

    fits: list[Fit]

    @property
    def cloud(self) -> Cloud:
        """Each column's picks follow the points, so every column has the rows of the shortest cloud."""
        return min((fit.cloud for fit in self.fits), key=lambda cloud: cloud.n)

    @cached_property
    def model(self) -> Model:
        """The report is that of the first column, with each column's own under "columns"."""
        models = [fit.model for fit in self.fits]
        reports = [model.report for model in models]
        whole = {
            "converged": all(report["converged"] for report in reports),
            "steps": sum(report["steps"] for report in reports),
            "columns": reports,
        }
        predictor, own = Columns([model.predictor for model in models]), Columns([model.own for model in models])
        return replace(models[0], predictor=predictor, own=own, report=reports[0] | whole)

    @property
    def calibrated(self) -> Model:
        return self.model

    @cached_property
    def complete(self) -> Model:
        models = [fit.complete for fit in self.fits]
        if lacking := [number for number, model in enumerate(models) if not model.error_bars]:
            return replace(self.model, no_error_bars=f"in column {lacking[0]}, {models[lacking[0]].no_error_bars}")
        return replace(self.model, error_bars=Columns([model.error_bars for model in models]))

    def require_unchanged(self) -> None:
        self.fits[0].require_unchanged()

    def suggest(self, count: int, exclude: Array) -> Array:
        """The columns take turns."""
        lists = [fit.suggest(count, exclude) for fit in self.fits]
        turns = np.argsort(np.concatenate([np.arange(len(rows)) for rows in lists]), kind="stable")
        rows = np.concatenate(lists)[turns]
        return rows[np.sort(np.unique(rows, return_index=True)[1])][:count]
