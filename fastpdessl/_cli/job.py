"""What the commands on files share: read the points once, and write each row back with columns added."""

import json
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import count
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from .. import __version__
from .._base.atomic import scratch_folder
from .._base.timing import Stopwatch
from .._base.types import Report
from .._clouds.cloud import Cloud
from .._clouds.spool import SpooledCloud
from .._io import formats
from .._io.content import Content, Feed
from .._io.dialect import TextOptions
from .._io.folder import Folder
from .._io.table import plain
from .._scans.workspace import InFolder, Workspace
from . import console
from .marks import Marks
from .outputs import Outputs
from .reading import Scan, open_table
from .writing import Addition, with_gaps, write_folder, write_folder_on_cluster


class Job:
    """Every file is written when ``stack`` closes, or none is."""

    cloud: Cloud

    def __init__(self, arguments: Namespace, stack: ExitStack, wanted: Sequence[str]) -> None:
        self.watch, self._stack = Stopwatch(), stack
        self.table = open_table(
            arguments.input, TextOptions(arguments.encoding, arguments.delimiter, arguments.decimal, wanted)
        )
        self.outputs = Outputs(arguments, self.table, stack)
        self._cluster, self._skip_invalid = None, arguments.skip_invalid
        if arguments.scheduler is not None:
            from .cluster import Cluster

            self._cluster = Cluster(arguments.scheduler, self.table, stack)

    def read(self, coords: list[int], marks: Marks | None = None, weights: int | None = None) -> Cloud:
        columns, weighted = coords if weights is None else [*coords, weights], weights is not None
        scan = Scan(self.table, columns, marks, self._skip_invalid)
        if self._cluster:
            self.cloud, self.skipped = self._cluster.read(scan, weighted=weighted)
        else:
            spool = TemporaryFile(dir=str(self.outputs.main.parent))  # noqa: SIM115
            self.cloud = cloud = SpooledCloud(self._stack.enter_context(spool), weighted=weighted)
            for points in console.progress(scan, "read", self.table.rows):
                cloud.append(points)
            self.skipped = scan.skipped
        self.rows, d = self.cloud.n, self.cloud.dimension
        if not self.rows:
            raise ValueError(f"{self.table.path} has no rows" + " with usable coordinates" * bool(len(self.skipped)))
        if len(self.skipped):
            first = self.table.where(self.skipped[0])
            console.note(
                f"{len(self.skipped):,} row(s) have no usable coordinates and get no result; the first is {first}"
            )
        self.columns = [self.table.names[column].strip() for column in coords]
        """The columns that hold the coordinates. One of them may hold several."""
        self.axes = self.columns if len(coords) == d else [f"{'_'.join(self.columns)}_{i + 1}" for i in range(d)]
        self.is_scan = formats.input_format(self.table.path).scan and self.columns == list("xyz") == list(
            self.table.own_axes
        )
        self.watch.lap("read")
        return self.cloud

    @cached_property
    def workspace(self) -> Workspace:
        """For the tiles of a scan: a hidden folder beside the output, which a cluster's workers see too."""
        shelf = InFolder(self._stack.enter_context(scratch_folder(self.outputs.name)))
        return Workspace(shelf, self._cluster.run) if self._cluster else Workspace(shelf)

    def free_names(self, names: list[str]) -> list[str]:
        """The names, numbered if the input has them already."""
        taken = set(map(plain, self.table.names))
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        ending = next(ending for ending in endings if not taken & {plain(name + ending) for name in names})
        if ending:
            console.note(f"the input keeps its own column of that name; the new one is {names[0]}{ending}")
        return [name + ending for name in names]

    def write(self, cloud: Cloud, addition: Addition) -> None:
        """Copy the input to the output, with columns computed from a cloud whose first rows are the input's."""
        table, draft, standard = self.table, self.outputs.main, self.outputs.classification
        folder = table if isinstance(table, Folder) and self.outputs.to_folder else None
        if folder and not (cloud.local or len(self.skipped)):
            write_folder_on_cluster(draft, folder, cloud, addition, classification=standard)
        else:
            feed = Feed(with_gaps(console.progress(cloud.stream(addition), "write", cloud.n), self.skipped))
            content = Content(table, feed, self.axes, gaps=len(self.skipped) > 0, classification=standard)
            if folder:
                write_folder(draft, folder, content)
            else:
                formats.write(draft, self.outputs.name, content)
            if feed.taken != self.rows + len(self.skipped):
                raise ValueError(f"{table.path} changed while it was being read")
        self.watch.lap("write")

    def write_report(self, report: Report) -> None:
        if self.outputs.report:
            self.outputs.report.write_text(
                json.dumps(
                    _finite({"version": __version__, "skipped": len(self.skipped), **report}), indent=2, default=str
                )
                + "\n"
            )


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value
