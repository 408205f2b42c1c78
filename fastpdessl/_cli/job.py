"""What `label` and `density` share: read the points once, and write each row back with columns added."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
import pyarrow as pa

from .. import __version__
from .._checks import frozen
from .._cloud import Block, Cloud
from .._io import formats, parquet
from .._io.dialect import TextOptions
from .._io.spool import SpooledCloud
from .._io.table import Table, plain
from .._timing import Stopwatch
from .._types import Array, Report
from . import console
from .marks import Marks
from .outputs import Outputs

_SPOOL_IN_MEMORY = 2**25


def open_table(path: Path, options: TextOptions) -> Table:
    table = formats.open_table(path, options)
    for note in table.notes:
        console.say(f"{path}: {note}")
    return table


def scan(table: Table, columns: Sequence[int], marks: Marks | None, show: bool = False) -> Iterator[Array]:
    """The numbers in ``columns``, a batch at a time, while ``marks`` gathers its column."""
    start, batches = 0, table.batches([*columns, *([marks.column] if marks else [])])
    for batch in console.progress(batches, "read", table.rows) if show else batches:
        yield table.points(batch.select(range(len(columns))), columns, start)
        start += len(batch)
        if marks:
            marks.add(batch.column(len(columns)))


@dataclass(frozen=True)
class Addition:
    """New columns, computed from the ``coords`` of each row."""

    coords: list[int]
    names: list[str]
    compute: Callable[[Block], list[pa.Array]]

    def appended(self, table: Table, batches: Iterable[pa.RecordBatch], offset: int = 0) -> Iterator[pa.RecordBatch]:
        """The table's batches with the new columns. Its first row is row ``offset`` of the cloud."""
        start = 0
        for batch in batches:
            points = frozen(table.points(batch.select(self.coords), self.coords, start))
            for name, column in zip(self.names, self.compute(Block(offset + start, points)), strict=True):
                batch = batch.append_column(name, column)
            yield batch
            start += len(batch)


def _write_part(addition: Addition, part: parquet.ParquetTable, offset: int, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    parquet.write(path, addition.appended(part, formats.all_columns(part, True), offset))


class Job:
    """Every file is written when ``stack`` closes, or none is."""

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

    def read(self, columns: list[int], marks: Marks | None = None, weighted: bool = False) -> Cloud:
        cloud: Cloud
        if self._cluster:
            cloud = self._cluster.read(columns, marks, weighted)
        else:
            spool = SpooledTemporaryFile(_SPOOL_IN_MEMORY, dir=str(self.outputs.main.parent))  # noqa: SIM115
            cloud = SpooledCloud(self._stack.enter_context(spool), weighted)
            for points in scan(self.table, columns, marks, show=True):
                cloud.append(points)
        self.rows = cloud.n
        if not cloud.n:
            raise ValueError(f"{self.table.path} has no rows")
        self.watch.lap("read")
        return cloud

    def extend(self, cloud: Cloud, points: Array) -> Cloud:
        """The cloud that ``read`` gave, with ``points`` as its last rows."""
        if points.shape[1] != cloud.dimension:
            raise ValueError(f"the labels have {points.shape[1]} coordinate(s), and the points have {cloud.dimension}")
        if self._cluster:
            return self._cluster.extended(points)
        assert isinstance(cloud, SpooledCloud)
        cloud.append(points)
        return cloud

    def axes(self, coords: list[int], d: int) -> list[str]:
        names = [self.table.names[column].strip() for column in coords]
        return names if len(names) == d else [f"{'_'.join(names)}_{axis + 1}" for axis in range(d)]

    def free_names(self, names: list[str]) -> list[str]:
        """The names, numbered if the input has them already."""
        taken = set(map(plain, self.table.names))
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        ending = next(ending for ending in endings if not taken & {plain(name + ending) for name in names})
        if ending:
            console.say(f"the input keeps its own column of that name; the new one is {names[0]}{ending}")
        return [name + ending for name in names]

    def write(self, cloud: Cloud, addition: Addition) -> None:
        table, path, suffix = self.table, self.outputs.main, self.outputs.format
        if suffix is None:
            self._write_folder(addition)
        elif suffix in formats.LAS:
            self._write_las(cloud, addition)
        else:
            batches = self._counted(formats.all_columns(table, suffix not in formats.TEXT))
            formats.write(path, suffix, table, addition.appended(table, batches))
        self.watch.lap("write")

    def _counted(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = 0
        for batch in console.progress(batches, "write", self.rows):
            if (rows := rows + len(batch)) > self.rows:
                break
            yield batch
        if rows != self.rows:
            raise ValueError(f"{self.table.path} changed while it was being read")

    def _write_folder(self, addition: Addition) -> None:
        folder = self.table
        assert isinstance(folder, parquet.ParquetFolder)
        offsets = np.cumsum([0, *(part.rows for part in folder.parts[:-1])]).tolist()
        tasks = [
            (part, offset, self.outputs.main / name)
            for part, offset, name in zip(folder.parts, offsets, folder.files, strict=True)
            if part.rows
        ]
        if self._cluster:
            self._cluster.run(partial(_write_part, addition), tasks)
        else:
            for task in console.progress(tasks, "write", self.rows, lambda task: task[0].rows):
                _write_part(addition, *task)

    def _write_las(self, cloud: Cloud, addition: Addition) -> None:
        from .._density.bounds import bounding_box
        from .._io import las

        table, target = self.table, (self.outputs.main, self.outputs.format == ".laz")
        batches = addition.appended(table, self._counted(formats.all_columns(table, True)))
        if isinstance(table, las.LasTable):
            las.extend(*target, table, (batch.select(addition.names) for batch in batches))
        else:
            las.write(*target, batches, self.axes(addition.coords, cloud.dimension), bounding_box(cloud))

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
