"""`--grid`: an output with a row for each point of a regular grid, in place of the input's rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from .._base import scalars
from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._density.bspline import MAX_GRID_POINTS
from .._density.parts import Parts
from .._gate import checks
from .._gate.checks import frozen
from .._io import formats
from .._io.content import Content, Feed
from .._io.table import BATCH_ROWS
from .._spaces import globe
from . import console
from .job import Job
from .outputs import Outputs
from .writing import Addition


def check_grid(size: int, d: int, outputs: Outputs) -> None:
    if d > 3:
        raise ValueError(f"--grid needs 1 to 3 coordinates, not {d}")
    if scalars.whole(size, "--grid", 2) ** d > MAX_GRID_POINTS:
        raise ValueError(f"--grid {size} makes {size**d:,} points in {d}-D, and the limit is {MAX_GRID_POINTS:,}")
    if outputs.to_folder or outputs.format.scan:
        raise ValueError("a grid goes to one text, Parquet or NumPy file")


def map_bounds(cloud: Cloud, bounds: Any, longitude: int | None) -> Array:
    """The given bounds, or those of the points less far outliers. On the globe, ``longitude`` is that column."""
    if longitude is not None:
        return globe.extent(cloud, longitude) if bounds is None else globe.box(bounds, longitude)
    return Parts.of(cloud).bounds if bounds is None else checks.box(bounds, cloud.dimension)


def _batches(box: Array, size: int, axes: list[str], addition: Addition) -> Iterator[pa.RecordBatch]:
    """The first axis varies slowest."""
    ticks = [np.linspace(low, high, size) for low, high in box]
    total = size ** len(ticks)
    for start in range(0, total, BATCH_ROWS):
        index = np.unravel_index(np.arange(start, min(start + BATCH_ROWS, total)), [size] * len(ticks))
        points = [axis[i] for axis, i in zip(ticks, index, strict=True)]
        added = addition.compute(Block(start, frozen(np.column_stack(points))))
        yield pa.record_batch([*points, *added], axes + addition.names)


def write_grid(job: Job, box: Array, size: int, addition: Addition) -> None:
    check_grid(size, len(box), job.outputs)  # One column may have held all the coordinates.
    feed = Feed(console.progress(_batches(box, size, job.axes, addition), "write", size ** len(box)))
    formats.write(job.outputs.main, job.outputs.name, Content(job.table, feed, copied=False))
    job.watch.lap("write")
