"""`fastpdessl density`."""

from argparse import Namespace
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from .._core import checks
from .._core.clouds import Block
from .._core.conventions import is_on_globe
from .._core.options import DENSITY, checked, group
from .._core.types import DensityFunction
from .._density.estimator import Estimator
from .._learn.feature_spaces.globe import SphericalDensity
from . import columns, console
from .answers import check_grid, map_bounds, write_grid
from .job import Addition, Job


def _at_rows(rho: DensityFunction, block: Block) -> list[pa.Array]:
    return [pa.array(rho(block.points))]


def run(arguments: Namespace) -> None:
    options = checked({name: value for name, value in vars(arguments).items() if name in group(DENSITY)})
    with ExitStack() as stack:
        job = Job(arguments, stack, columns.split(arguments.coords))
        weights = None if arguments.weights is None else job.table.find(arguments.weights)
        coords = columns.coordinates(job.table, arguments.coords, weights)
        size = arguments.grid
        if size:
            check_grid(size, len(coords), job.outputs)
        columns.note_left_out(job.table, arguments.coords, coords, weights)
        cloud = job.read(coords, weights=weights)
        d = cloud.dimension
        estimator = Estimator.of(options, d, for_solver=False)
        longitude = (job.longitude or 0) if is_on_globe(arguments.metric, job.longitude) else None
        rho: DensityFunction
        if longitude is None:
            rho = estimate = estimator.estimate(cloud, checks.optional_box(arguments.bounds, d))
            bounds = estimate.bounds
        else:
            rho = on_sphere = SphericalDensity.of(cloud, longitude, partial(estimator.estimate, box=None))
            estimate, bounds = on_sphere.maps[0][1], map_bounds(cloud, arguments.bounds, longitude)
        job.watch.lap("density")

        addition = Addition(job.free_names(["density"]), partial(_at_rows, rho))
        if size:
            write_grid(job, bounds, size, addition)
        else:
            job.write(cloud, addition)
        if job.outputs.plot:
            from .plot import grid_to_draw, scatter

            points = grid_to_draw(bounds, size) if size else cloud.sample.points
            title = f"{job.table.path.name}: density of {job.rows:,} points"
            scatter(job.outputs.plot, job.outputs.plot_format, title, job.axes, points, rho(points), is_map=bool(size))
        job.write_report({"points": job.rows, **estimate.report, "seconds": job.watch.seconds})
    bandwidth = np.array2string(np.asarray(estimate.bandwidth), precision=4)
    console.say(f"{job.rows:,} points, bandwidth {bandwidth}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
