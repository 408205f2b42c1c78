"""Warnings about axes in two and three dimensions: units that differ, and a scan that lies on its side."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import warn
from .._base.types import Array
from .._gate.checks import frozen
from .._gate.labels import Targets
from .._search.exact import Neighbours

# A survey may be thousands of times as long as it is wide. Between these ratios of deviations, the labels decide.
_LONG, _TOO_LONG = 30, 1e5
_FEWEST_LABELS, _MOST_LABELS = 20, 1000
_AROUND = 12


def _nearest_label_error(points: Array, targets: Targets) -> float:
    nearest = Neighbours(frozen(points)).query(frozen(points), 2)[1][:, 1]
    return float(np.square((targets.dense() - targets[nearest].dense()) / (np.ptp(targets.dense()) or 1.0)).sum())


def warn_of_unlike_axes(sample: Array, labelled: Array, targets: Targets, columns: Sequence[str] | None) -> None:
    """The labels show it if standardising the axes halves the nearest label's error. A constant axis is no fault."""
    low, high = np.quantile(sample, [0.02, 0.98], axis=0)
    varies = high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    spans = np.where(varies, high - low, (high - low).max() or 1.0)
    if (ratio := spans.max() / spans.min()) < _LONG:
        return
    if ratio < _TOO_LONG:
        some = slice(None, None, len(targets) // _MOST_LABELS + 1)
        errors = (_nearest_label_error(labelled[some] / unit, targets[some]) for unit in (spans, spans.max()))
        if len(targets) < _FEWEST_LABELS or 2 * next(errors) >= next(errors):
            return
    named = columns and len(columns) == len(spans)
    long, short = (
        repr(columns[i]) if columns and named else f"column {i + 1}" for i in (int(spans.argmax()), int(spans.argmin()))
    )
    warn(
        f"{long} spans {ratio:,.0f} times as much as {short}, which so hardly counts;"
        ' if their units differ, use metric="seuclidean"'
    )


def warn_if_on_its_side(sample: Array) -> None:
    """The ground and most roofs face up, so most of a scan's normals lie along its height."""
    sample = frozen(sample - np.median(sample, axis=0))
    around = sample[Neighbours(sample).query(frozen(sample[::8]), min(_AROUND, len(sample)))[1]]
    around -= around.mean(axis=1, keepdims=True)
    facing = np.square(np.linalg.eigh(around.transpose(0, 2, 1) @ around)[1][..., 0]).mean(axis=0)
    if facing[:2].max() > max(0.5, 2 * facing[2]):
        warn(
            f"most surfaces face along coordinate {facing.argmax() + 1}, and shape takes coordinate 3 as the height;"
            " if this scan has another vertical axis, put it last"
        )
