"""`fastpdessl density`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from .._base import scalars
from .._clouds.cloud import Block
from .._density.bspline import MAX_GRID_POINTS, Density
from .._density.choice import Estimator
from .._density.kde import warn_outside
from .._gate import checks
from .._io import formats
from .._io.content import Content, Feed
from .._io.table import BATCH_ROWS
from .._options.table import DENSITY, checked, group
from . import columns, console
from .job import Job
from .outputs import Outputs
from .writing import Addition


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


def _check_grid(size: int, d: int, outputs: Outputs) -> None:
    if scalars.whole(size, "--grid", 2) ** d > MAX_GRID_POINTS:
        raise ValueError(f"--grid {size} makes {size**d:,} points in {d}-D, and the limit is {MAX_GRID_POINTS:,}")
    if outputs.to_folder or outputs.format.scan:
        raise ValueError("a grid goes to one text, Parquet or NumPy file")


def run(arguments: Namespace) -> None:
    options = checked({name: value for name, value in vars(arguments).items() if name in group(DENSITY)})
    with ExitStack() as stack:
        job = Job(arguments, stack, columns.split(arguments.coords))
        weights = None if arguments.weights is None else job.table.find(arguments.weights)
        coords = columns.coordinates(job.table, arguments.coords, weights)
        size = arguments.grid
        if size:
            _check_grid(size, len(coords), job.outputs)
        cloud = job.read(coords, weights=weights)
        d = cloud.dimension
        rho = Estimator.of(options, d, for_solver=False).estimate(cloud, checks.optional_box(arguments.bounds, d))
        if not arguments.bounds or options.boundary != "none":
            warn_outside(rho)
        job.watch.lap("density")

        names = job.free_names(["density"])
        if size:
            _check_grid(size, d, job.outputs)  # One column may have held all the coordinates.
            feed = Feed(console.progress(_on_grid(rho, size, job.axes + names), "write", size**d))
            formats.write(job.outputs.main, job.outputs.name, Content(job.table, feed, copied=False))
            job.watch.lap("write")
        else:
            job.write(cloud, Addition(names, partial(_at_rows, rho)))
        if job.outputs.plot:
            from .plot import scatter

            points = cloud.sample.points
            title = f"{job.table.path.name}: density of {job.rows:,} points"
            scatter(job.outputs.plot, job.outputs.plot_format, title, job.axes, points, rho(points))
        job.write_report({"points": job.rows, **rho.report, "seconds": job.watch.seconds})
    bandwidth = np.array2string(np.asarray(rho.bandwidth), precision=4)
    console.say(f"{job.rows:,} points, bandwidth {bandwidth}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
