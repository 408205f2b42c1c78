"""What the commands on files share: read the points once, and write each row back with columns added."""

import json
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import count
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from .. import __version__
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._clouds.spool import SpooledCloud
from .._density.bounds import bounding_box
from .._io import formats
from .._io.content import Content, Feed
from .._io.dialect import TextOptions
from .._io.folder import Folder
from .._io.table import plain
from . import console
from .marks import Marks
from .outputs import Outputs
from .reading import open_table, scan
from .writing import Addition, write_folder, write_folder_on_cluster

_SPOOL_IN_MEMORY = 2**25


class Job:
    """Every file is written when ``stack`` closes, or none is."""

    cloud: Cloud

    def __init__(self, arguments: Namespace, stack: ExitStack, wanted: Sequence[str]) -> None:
        self.watch, self._stack = Stopwatch(), stack
        self.table = open_table(
            arguments.input, TextOptions(arguments.encoding, arguments.delimiter, arguments.decimal, wanted)
        )
        self.outputs = Outputs(arguments, self.table, stack)
        self._cluster = None
        if arguments.scheduler is not None:
            from .cluster import Cluster

            self._cluster = Cluster(arguments.scheduler, self.table, stack)

    def read(self, coords: list[int], marks: Marks | None = None, weights: int | None = None) -> Cloud:
        columns, weighted = coords if weights is None else [*coords, weights], weights is not None
        if self._cluster:
            self.cloud = self._cluster.read(columns, marks, weighted=weighted)
        else:
            spool = SpooledTemporaryFile(_SPOOL_IN_MEMORY, dir=str(self.outputs.main.parent))  # noqa: SIM115
            self.cloud = cloud = SpooledCloud(self._stack.enter_context(spool), weighted=weighted)
            for points in console.progress(scan(self.table, columns, marks), "read", self.table.rows):
                cloud.append(points)
        self.rows, d = self.cloud.n, self.cloud.dimension
        if not self.rows:
            raise ValueError(f"{self.table.path} has no rows")
        self.columns = [self.table.names[column].strip() for column in coords]
        """The columns that hold the coordinates. One of them may hold several."""
        self.axes = self.columns if len(coords) == d else [f"{'_'.join(self.columns)}_{i + 1}" for i in range(d)]
        self.watch.lap("read")
        return self.cloud

    def extend(self, points: Array) -> Cloud:
        """The cloud that ``read`` gave, with ``points`` as its last rows."""
        if points.shape[1] != (d := self.cloud.dimension):
            raise ValueError(f"the labels have {points.shape[1]} coordinate(s), and the points have {d}")
        if self._cluster:
            return self._cluster.extended(points)
        assert isinstance(self.cloud, SpooledCloud)
        self.cloud.append(points)
        return self.cloud

    def free_names(self, names: list[str]) -> list[str]:
        """The names, numbered if the input has them already."""
        taken = set(map(plain, self.table.names))
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        ending = next(ending for ending in endings if not taken & {plain(name + ending) for name in names})
        if ending:
            console.say(f"the input keeps its own column of that name; the new one is {names[0]}{ending}")
        return [name + ending for name in names]

    def write(self, cloud: Cloud, addition: Addition) -> None:
        """Copy the input to the output, with columns computed from a cloud whose first rows are the input's."""
        table, draft = self.table, self.outputs.main
        if isinstance(table, Folder) and self.outputs.to_folder and not cloud.local:
            write_folder_on_cluster(draft, table, cloud, addition)
        else:
            feed = Feed(console.progress(cloud.stream(addition), "write", cloud.n))
            if isinstance(table, Folder) and self.outputs.to_folder:
                write_folder(draft, table, feed)
            else:
                formats.write(
                    draft, self.outputs.name, Content(table, feed, self.axes, partial(bounding_box, self.cloud))
                )
            if feed.taken != self.rows:
                raise ValueError(f"{table.path} changed while it was being read")
        self.watch.lap("write")

    def write_report(self, report: Report) -> None:
        if self.outputs.report:
            self.outputs.report.write_text(
                json.dumps(_finite({"version": __version__, **report}), indent=2, default=str) + "\n"
            )


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value
