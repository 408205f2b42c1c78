"""Labels that go by position: which columns of their file are coordinates, and whether they lie among the points."""

from contextlib import suppress

import numpy as np

from .._core.checks import frozen
from .._core.clouds import ArrayCloud
from .._core.conventions import CODES, axis_of, is_on_globe
from .._core.reporting import name_rows, warn
from .._core.types import Array
from .._density.parts import bounding_box
from .._learn.feature_spaces.globe import Sphere
from .._scans.lattice import FARTHEST_PICK, highest_rows, nearest_rows
from .._search.exact import Neighbours
from . import columns, console
from .formats.geometry import crs_agree
from .formats.table import Table, listed
from .given import Matched
from .job import Job
from .marks import Marks
from .reading import TablePass

_COMPARED_ROWS = 4000
# A pick is far if no sampled point is within this many of their own spacings, and it lies outside their box by the
# first fraction of its width, or from all of them by the second. Picks between sparse clusters stay within those.
_SPACINGS, _OUTSIDE, _APART = 10, 1 / 20, 1 / 8


def _has_height(job: Job) -> bool:
    return job.cloud.dimension == 3 and (not job.table.named or len(job.columns) < 3 or axis_of(job.columns[2]) == 2)


def named_coordinates(job: Job, labels: Table) -> list[int] | None:
    """The columns with the names of the input's coordinates, or with like ones. A height may be left out."""
    d = job.cloud.dimension
    if not labels.named:
        return None
    if job.table.named and None not in (same := list(map(labels.lookup, job.columns))):
        return [column for column in same if column is not None]
    axes = list(map(axis_of, job.columns)) if job.table.named and len(job.columns) == d else list(range(d))
    found = {axis_of(name): column for column, name in reversed(list(enumerate(labels.names)))}
    found.pop(None, None)
    if set(axes) <= found.keys():
        return [found[axis] for axis in axes]
    if labels.own_axes:
        return list(map(labels.find, labels.own_axes))
    if _has_height(job) and set(axes[:2]) <= found.keys():
        return [found[axis] for axis in axes[:2]]
    return None


def guessed_coordinates(job: Job, labels: Table, label: int | None) -> list[int]:
    """For a file whose names say nothing: the first columns, or those after a label or a number, whichever fit best."""
    d = job.cloud.dimension
    if job.table.named and labels.named:
        if len(job.columns) < d:  # One column holds all the input's coordinates.
            with suppress(ValueError):
                return columns.coordinates(labels, None, label)
        raise ValueError(
            f"{labels.path} needs the coordinates {listed(job.columns)}, an id that {job.table.path.name} has too, or a"
            f" column `row`; it has {listed(labels.names)}"
        )
    rest = [column for column in range(len(labels.names)) if column != label]
    spare = len(rest) - d - (label is None)
    if spare < -_has_height(job):
        raise ValueError(f"{labels.path} needs {d} coordinate(s) and a label on each row")
    count = d + min(spare, 0)
    if len(rest) == count:
        return rest
    sample = job.cloud.take(job.cloud.sample_rows(_COMPARED_ROWS))

    def misfit(first: int) -> float:
        try:
            picks = next(iter(TablePass(labels, rest[first : first + count])))[:_COMPARED_ROWS, :d]
            return float(np.median(Neighbours(frozen(sample[:, : picks.shape[1]])).query(frozen(picks), 1)[0]) ** 0.5)
        except (ValueError, StopIteration):
            return np.inf

    first = int(misfit(1) < misfit(0) / 2)
    if first:
        console.note(f"{labels.path}: the coordinates are read from its second column on, as those fit the points")
    return rest[first : first + count]


def rows_at(job: Job, picks: Array) -> Array | None:
    """The rows of the cloud that lie at those positions, if it has few enough axes to look."""
    if not picks.shape[1] == job.cloud.dimension <= 3:
        return None
    rows = nearest_rows(job.cloud, picks, 1e-4 * np.ptp(bounding_box(job.cloud), axis=1).max() or 1.0)
    return rows[rows >= 0]


def require_one_crs(source: Table, labels: Table) -> None:
    if not crs_agree(labels.crs, source.crs):
        raise ValueError(
            f"{labels.path} and {source.path} state different coordinate systems (CRS); reproject the picks"
        )


def _far(sample: Array, picks: Array) -> Array:
    low, high = sample.min(axis=0), sample.max(axis=0)
    if not (width := (high - low).max()) or len(sample) < 2 * _SPACINGS:
        return np.zeros(len(picks), bool)
    search = Neighbours(sample := frozen(np.unique(sample, axis=0)))
    spacing = np.quantile(search.query(sample[:: len(sample) // 500 + 1], 2)[0][:, 1], 0.9) ** 0.5
    distance = search.query(frozen(picks), 1)[0][:, 0] ** 0.5
    outside = np.abs(picks - picks.clip(low, high)).max(axis=1)
    return (distance > min(_SPACINGS * spacing, width)) & ((outside > _OUTSIDE * width) | (distance > _APART * width))


def _require_near(job: Job, labels: Table, picks: Array, metric: str) -> None:
    """Under the cosine metric, far coordinates may be near."""
    require_one_crs(job.table, labels)
    if metric == "cosine":
        return
    picks = picks[:: len(picks) // _COMPARED_ROWS + 1]
    both = [job.cloud.take(job.cloud.sample_rows(_COMPARED_ROWS))[:, : picks.shape[1]], picks]
    on_globe, lon = is_on_globe(metric, job.longitude), job.longitude or 0
    if on_globe and picks.shape[1] == 2 and all(np.abs(points[:, 1 - lon]).max() <= 90 for points in both):
        both = [Sphere(bool(lon)).apply(ArrayCloud(points)).whole() for points in both]
    if not (far := _far(*both)).any():
        return
    coded = far & np.isin(picks, CODES).any(axis=1)
    example = listed([f"{x:.10g}" for x in picks[(coded if coded.any() else far).argmax()]], 6)
    if coded.any():
        raise ValueError(f"a pick in {labels.path} lies at [{example}], which is a code for no data; remove it")
    found = f"{far.sum():,} of {len(far):,} picks in {labels.path} lie far outside the points, such as [{example}]"
    if 2 * far.sum() > len(far):
        raise ValueError(
            f"{found}; give them in the points' CRS, units and order of axes, without a viewer's global shift"
        )
    warn(found)


def by_position(job: Job, marks: Marks, picks: Array, metric: str) -> tuple[Matched, str]:
    """The matched picks, and words for how."""
    labels = marks.table
    d = job.cloud.dimension
    if picks.shape[1] != d and not (picks.shape[1] == 2 and _has_height(job)):
        raise ValueError(f"the labels have {picks.shape[1]} coordinate(s), and the points have {d}")
    _require_near(job, labels, picks, metric)
    if picks.shape[1] == d:
        return Matched(marks, np.full(len(picks), -1), picks), "position"
    width = np.ptp(bounding_box(job.cloud)[:2], axis=1).max() or 1.0
    rows = highest_rows(job.cloud, picks, FARTHEST_PICK * width / job.rows**0.5)
    if len(far := np.flatnonzero(rows < 0)):
        warn(f"left out, as no point is near them: {name_rows(far + 1, 'pick')} of {labels.path}")
    return Matched(marks, rows), "position; having no height, each takes the highest point there"
