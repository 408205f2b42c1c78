"""`fastpdessl density`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from .. import _checks as checks
from .._cloud import Block
from .._density.bspline import MAX_GRID_POINTS, Density
from .._density.kde import warn_outside
from .._density.options import from_options
from .._io import formats
from .._io.table import BATCH_ROWS
from . import columns, console
from .job import Addition, Job
from .parser import DENSITY_FLAGS, given


def _at_rows(rho: Density, block: Block) -> list[pa.Array]:
    return [pa.array(rho(block.points))]


def _on_grid(rho: Density, size: int, names: list[str]) -> Iterator[pa.RecordBatch]:
    """A row for each point of the grid. The first axis varies slowest."""
    axes = [np.linspace(low, high, size) for low, high in rho.bounds]
    total = size ** len(axes)
    for start in range(0, total, BATCH_ROWS):
        index = np.unravel_index(np.arange(start, min(start + BATCH_ROWS, total)), [size] * len(axes))
        points = [axis[i] for axis, i in zip(axes, index, strict=True)]
        yield pa.record_batch([*points, rho(np.column_stack(points))], names)


def _check_grid(size: int, d: int, suffix: str | None) -> None:
    if checks.whole(size, "--grid", 2) ** d > MAX_GRID_POINTS:
        raise ValueError(f"--grid {size} makes {size**d:,} points in {d}-D, and the limit is {MAX_GRID_POINTS:,}")
    if suffix is None or suffix in formats.LAS:
        raise ValueError("a grid goes to one text, Parquet or NumPy file")


def run(arguments: Namespace) -> None:
    with ExitStack() as stack:
        job = Job(arguments, stack, columns.split(arguments.coords))
        weights = None if arguments.weights is None else job.table.find(arguments.weights)
        coords, size = columns.coordinates(job.table, arguments.coords, weights), arguments.grid
        if size:
            _check_grid(size, len(coords), job.outputs.format)
        cloud = job.read(coords if weights is None else [*coords, weights], weighted=weights is not None)
        d, axes, options = cloud.dimension, job.axes(coords, cloud.dimension), given(arguments, DENSITY_FLAGS)
        checks.low_dimension(d, "a density estimate")
        rho = from_options(cloud, arguments.bounds and checks.box(arguments.bounds, d), options, for_solver=False)
        if arguments.bounds and options.get("boundary") != "none":
            warn_outside(rho)
        job.watch.lap("density")

        names = job.free_names(["density"])
        if size:
            _check_grid(size, d, job.outputs.format)  # One column may have held all the coordinates.
            batches = console.progress(_on_grid(rho, size, axes + names), "write", size**d)
            formats.write(job.outputs.main, str(job.outputs.format), job.table, batches)
            job.watch.lap("write")
        else:
            job.write(cloud, Addition(coords, names, partial(_at_rows, rho)))
        if job.outputs.plot:
            from .._plot import scatter

            points, title = cloud.sample.points, f"{job.table.path.name}: density of {job.rows:,} points"
            scatter(job.outputs.plot, job.outputs.plot_format, title, axes, points, rho(points))
        job.write_report({"points": job.rows, **rho.report, "seconds": job.watch.seconds})
    bandwidth = np.array2string(np.asarray(rho.bandwidth), precision=4)
    console.say(f"{job.rows:,} points, bandwidth {bandwidth}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
