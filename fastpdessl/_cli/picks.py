"""Labels that go by position: which columns of their file are coordinates, and whether they lie among the points."""

import re
from contextlib import suppress

import numpy as np

from .._base.errors import name_rows, warn
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._density.bounds import bounding_box
from .._gate.checks import frozen
from .._io.table import Table, listed, plain
from .._scans.picks import FARTHEST_PICK, highest_rows, nearest_rows
from .._search.exact import Neighbours
from . import columns, console
from .given import Matched
from .job import Job
from .marks import Marks
from .reading import TablePass

_AXES = (
    ("x", "easting", "east", "e", "longitude", "lon", "lng", "long"),
    ("y", "northing", "north", "n", "latitude", "lat"),
    ("z", "elevation", "elev", "height", "altitude", "alt", "h"),
)
_ELSEWHERE = 100  # Widths of the cloud.
_COMPARED_ROWS = 4000


def _axis(name: str) -> int | None:
    """A unit may follow the name."""
    word = plain(re.sub(r"[(\[].*", "", name)).removeprefix("pos ").removeprefix("point ")
    return next((axis for axis, words in enumerate(_AXES) if word in words), None)


def _has_height(job: Job) -> bool:
    return job.cloud.dimension == 3 and (not job.table.named or len(job.columns) < 3 or _axis(job.columns[2]) == 2)


def named_coordinates(job: Job, labels: Table) -> list[int] | None:
    """The columns with the names of the input's coordinates, or with like ones. A height may be left out."""
    d = job.cloud.dimension
    if not labels.named:
        return None
    if job.table.named and None not in (same := list(map(labels.lookup, job.columns))):
        return [column for column in same if column is not None]
    axes = list(map(_axis, job.columns)) if job.table.named and len(job.columns) == d else list(range(d))
    found = {_axis(name): column for column, name in reversed(list(enumerate(labels.names)))}
    found.pop(None, None)
    if set(axes) <= found.keys():
        return [found[axis] for axis in axes]
    if labels.own_axes:
        return list(map(labels.find, labels.own_axes))
    if _has_height(job) and set(axes[:2]) <= found.keys():
        return [found[axis] for axis in axes[:2]]
    return None


def _beyond(box: Array, picks: Array) -> Array:
    """How far each pick is outside the box, in its widths."""
    low, high = box[: picks.shape[1]].T
    return np.abs(picks - np.clip(picks, low, high)).max(axis=1) / ((high - low).max() or np.inf)


def _box(cloud: Cloud) -> Array:
    if cloud.dimension <= 3:
        return bounding_box(cloud)
    sample = cloud.take(cloud.sample_rows(_COMPARED_ROWS))
    return np.c_[sample.min(axis=0), sample.max(axis=0)]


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


def _horizontal(crs: str) -> str:
    return re.sub(r"^(EPSG:\d+)\+\d+$", r"\1", crs)


def rows_at(job: Job, picks: Array) -> Array | None:
    """The rows of the cloud that lie at those positions, if it has few enough axes to look."""
    if not picks.shape[1] == job.cloud.dimension <= 3:
        return None
    rows = nearest_rows(job.cloud, picks, 1e-4 * np.ptp(bounding_box(job.cloud), axis=1).max() or 1.0)
    return rows[rows >= 0]


def _check(job: Job, labels: Table, picks: Array, *, flat: bool) -> None:
    if labels.crs and job.table.crs and _horizontal(labels.crs) != _horizontal(job.table.crs):
        warn(f"{labels.path} and {job.table.path} state different coordinate systems (CRS), and are read as if in one")
    beyond = _beyond(_box(job.cloud), picks)
    example = listed([f"{x:.10g}" for x in picks[beyond.argmax()]], 6)
    if flat and beyond.min() > _ELSEWHERE:
        raise ValueError(
            f"every pick in {labels.path} lies far outside the points, such as [{example}], {beyond.max():,.0f} times"
            " their width away; did a viewer apply a global shift, or are they in another CRS or unit, or are their"
            " axes swapped?"
        )
    if job.cloud.dimension <= 3 and ((far := beyond > 1 / 2).any() or (beyond > 1 / 20).all()):
        warn(
            f"{far.sum() or len(far):,} of {len(far):,} picks lie far outside the points, such as"
            f" [{example}]; are they in another CRS or unit, or are their axes swapped?"
        )


def by_position(job: Job, marks: Marks, picks: Array, *, flat: bool) -> tuple[Matched, str]:
    """The matched picks, and words for how. ``flat`` is False for a metric by which far coordinates may be near."""
    labels = marks.table
    d = job.cloud.dimension
    if picks.shape[1] != d and not (picks.shape[1] == 2 and _has_height(job)):
        raise ValueError(f"the labels have {picks.shape[1]} coordinate(s), and the points have {d}")
    _check(job, labels, picks, flat=flat)
    if picks.shape[1] == d:
        return Matched(marks, np.full(len(picks), -1), picks), "position"
    width = np.ptp(bounding_box(job.cloud)[:2], axis=1).max() or 1.0
    rows = highest_rows(job.cloud, picks, FARTHEST_PICK * width / job.rows**0.5)
    if len(far := np.flatnonzero(rows < 0)):
        warn(f"left out, as no point is near them: {name_rows(far + 1, 'pick')} of {labels.path}")
    return Matched(marks, rows), "position; having no height, each takes the highest point there"
