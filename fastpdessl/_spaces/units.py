"""Whether the columns are in mixed units, so that ``metric="auto"`` standardises them."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from .._gate.labels import Targets
from .._gate.names import axis_of
from .standardised import trimmed

# On 21 real tables, standardising gained 0.03 to 0.36 of accuracy above this ratio, and -0.08 to 0.09 below it.
_MIXED = 10
# A survey may be thousands of times as long as it is wide. Between these ratios of spreads, the labels decide.
_LONG, _TOO_LONG = 30, 1e5
_FEWEST_LABELS, MOST_LABELS = 20, 500
_LEADING = 10  # So many columns are tested for being principal components.


def _are_principal_components(sample: Array, spreads: Array) -> bool:
    """Whether the leading columns are centred, uncorrelated and in order of spread, within the sample's error."""
    leading, spreads = sample[:, :_LEADING], spreads[:_LEADING]
    correlations = np.corrcoef(leading.T)[np.triu_indices(len(spreads), 1)]
    return bool(
        (spreads[1:] < 1.5 * np.minimum.accumulate(spreads)[:-1]).all()
        and np.median(np.abs(correlations)) < 0.05 + 2 / len(sample) ** 0.5
        and np.median(np.abs(leading.mean(axis=0)) / spreads) < 0.5
    )


def _nearest_label_error(points: Array, targets: Targets, *, classes: bool) -> float:
    points = points - points.mean(axis=0)
    distances = np.square(points).sum(axis=1) - 2 * points @ points.T  # Less a constant in each row.
    np.fill_diagonal(distances, np.inf)
    values = targets.winners() if classes else targets.dense()[:, 0]
    errors = values - values[distances.argmin(axis=1)]
    return float(np.count_nonzero(errors) if classes else np.square(errors / (np.ptp(values) or 1.0)).sum())


class Spreads:
    """The deviations of a sample's columns, less its wild rows. A constant column has no unit, and does not count."""

    def __init__(self, sample: Array, names: Sequence[str] | None) -> None:
        sample = trimmed(sample).astype(float, copy=False)
        self._size = np.abs(sample).max() or 1.0
        sample /= self._size
        spreads = sample.std(axis=0)
        self._varies = spreads > 1e-12 * np.abs(sample[0])
        self._spreads = spreads = spreads[self._varies]
        self.mixed: bool | None = False
        """None if the labels must decide."""
        if len(spreads) < 2:
            return
        d, ordered = sample.shape[1], np.sort(spreads)
        is_geometry = d <= 3 and (not names or len(names) < d or None not in map(axis_of, names))
        ratio = ordered[-1] / ordered[0 if d <= 3 else (len(ordered) - 1) // 2]
        if is_geometry:
            self.mixed = bool(ratio >= _TOO_LONG) or (None if ratio >= _LONG else False)
        elif ratio > _MIXED and not _are_principal_components(sample[:, self._varies], spreads):
            self.mixed = True
        elif ordered[-1] >= _LONG * ordered[len(ordered) // 4]:
            self.mixed = None

    def shown_by(self, points: Array, targets: Targets, *, classes: bool) -> bool:
        """Whether standardising halves the error of taking each label from its nearest other one."""
        if len(targets) < _FEWEST_LABELS:
            return False
        points = frozen(points)[:, self._varies] / self._size
        scaled, as_given = (
            _nearest_label_error(points / unit, targets, classes=classes) for unit in (self._spreads, 1.0)
        )
        return 2 * scaled < as_given
