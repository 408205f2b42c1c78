"""What the commands on files share: read the points once, and write each row back with columns added."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, count
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pyarrow as pa

from .. import __version__
from .._core.atomic import new_file, scratch_folder
from .._core.clouds import Block, Cloud
from .._core.conventions import longitude_column, plain
from .._core.once import cached_property
from .._core.reporting import Stopwatch, warn
from .._core.types import Array, Report
from .._scans.attributes import Attributes
from .._scans.tiles import InFolder, Workspace
from . import columns, console, formats
from .formats.dialect import TextOptions
from .formats.folder import Folder
from .formats.json_files import finite
from .formats.table import Content, Feed, Table
from .marks import Marks
from .outputs import Outputs
from .reading import SpooledCloud, TablePass, ends_in_sums, is_named_total, no_data_codes, open_table


@dataclass(frozen=True)
class Addition:
    """New columns, computed from the points of ``cloud``, whose first rows are the input's."""

    names: list[str]
    compute: Callable[[Block], Sequence[pa.Array]]
    metadata: dict[str, str] | None = None

    def __call__(self, block: Block) -> pa.RecordBatch:
        return pa.record_batch(list(self.compute(block)), self.names, metadata=self.metadata)


def with_gaps(batches: Iterable[pa.RecordBatch], skipped: Array) -> Iterator[pa.RecordBatch]:
    """The batches, with rows of nulls put in so that they fall at the sorted rows ``skipped``."""
    before = skipped - np.arange(len(skipped))
    start = 0
    placed = 0
    for batch in batches:
        gaps = before[placed : np.searchsorted(before, start + len(batch), "right")] - start
        start, placed = start + len(batch), placed + len(gaps)
        if len(gaps):
            rows = np.insert(np.arange(len(batch)), gaps, -1)
            batch = batch.take(pa.array(rows, mask=rows < 0))
        yield batch


def _parts(draft: Path, folder: Folder) -> list[tuple[Path, Table]]:
    return [
        (draft / formats.copy_name(name), part)
        for name, part in zip(folder.files, folder.parts, strict=True)
        if part.rows
    ]


def write_folder(draft: Path, folder: Folder, content: Content) -> None:
    for path, part in _parts(draft, folder):
        path.parent.mkdir(parents=True, exist_ok=True)
        formats.write(path, path, replace(content, source=part))


def _write_block(
    parts: dict[int, tuple[Path, Table]], addition: Addition, block: Block, *, classification: bool
) -> None:
    if block.start in parts:
        path, part = parts[block.start]
        path.parent.mkdir(parents=True, exist_ok=True)
        with new_file(path) as draft:  # The task may run twice, even at once.
            formats.write(draft, path, Content(part, Feed([addition(block)]), classification=classification))


def write_folder_on_cluster(
    draft: Path, folder: Folder, cloud: Cloud, addition: Addition, *, classification: bool
) -> None:
    """Each part is one block of the cloud, and is written where that block lives."""
    parts = _parts(draft, folder)
    starts = accumulate((part.rows or 0 for _, part in parts), initial=0)
    cloud.each(partial(_write_block, dict(zip(starts, parts, strict=False)), addition, classification=classification))
    for left in draft.rglob(".*.part"):  # By a worker that was stopped.
        left.unlink(missing_ok=True)


def _without(gaps: Array, rows: Array) -> Array:
    """What rows are called once the sorted rows ``gaps`` are taken out. Those become -1."""
    return np.where(np.isin(rows, gaps), -1, rows - np.searchsorted(gaps, rows))


def among(gaps: Array, rows: Array) -> Array:
    """What rows are called once the sorted rows ``gaps`` are put back."""
    return rows + np.searchsorted(gaps - np.arange(len(gaps)), rows, "right")


class Job:
    """Every file is written when ``stack`` closes, or none is."""

    cloud: Cloud
    metadata: dict[str, str] | None = None
    """What the output says of its new columns, if its format has a place for that."""
    _totals = 0

    def __init__(self, arguments: Namespace, stack: ExitStack, wanted: Sequence[str]) -> None:
        self.watch = Stopwatch()
        self._stack = stack
        self.table = open_table(
            arguments.input,
            TextOptions(arguments.encoding, arguments.delimiter, arguments.decimal, wanted, arguments.skip_invalid),
        )
        self.outputs = Outputs(arguments, self.table, stack)
        self._cluster = None
        self._skip_invalid = arguments.skip_invalid
        if arguments.scheduler is not None:
            from .cluster import Cluster

            self._cluster = Cluster(arguments.scheduler, self.table, stack)

    def _spool(self, *, weighted: bool = False) -> SpooledCloud:
        file = TemporaryFile(dir=str(self.outputs.name.resolve().parent))  # noqa: SIM115
        return SpooledCloud(self._stack.enter_context(file), weighted=weighted)

    def _read_here(self, table_pass: TablePass, *, weighted: bool) -> tuple[Cloud, Cloud | None, Array]:
        cloud = self._spool(weighted=weighted)
        attributes = self._spool()
        for points in console.progress(table_pass, "read", self.table.rows):
            d = points.shape[1] - len(table_pass.attributes)
            cloud.append(points[:, :d])
            if table_pass.attributes:
                attributes.append(points[:, d:])
        skipped = table_pass.skipped
        if not formats.input_format(self.table.path).typed and cloud.n + len(skipped) - 1 not in skipped:
            if ends_in_sums(cloud):
                warn("the last row holds the totals of the others, so it is no point and gets no result")
                cloud.n = attributes.n = cloud.n - 1
                self._totals = 1
                skipped = np.append(skipped, cloud.n + len(skipped))
            elif is_named_total(self.table):
                warn("the last row is named as totals or means are, and counts as a point; remove it if it is none")
        return cloud, attributes if table_pass.attributes else None, skipped

    def read(
        self,
        coords: list[int],
        marks: Marks | None = None,
        weights: int | None = None,
        attributes: Sequence[int] = (),
        *,
        cosine: bool = False,
    ) -> Cloud:
        """Under the ``cosine`` metric, a row of zeros has no usable coordinates."""
        numbers, advice = coords if weights is None else [*coords, weights], "; --skip-invalid passes over such rows"
        table_pass = TablePass(self.table, numbers, marks, self._skip_invalid, attributes, cosine, advice)
        read = self._cluster.read if self._cluster else self._read_here
        self.cloud, further, self.skipped = read(table_pass, weighted=weights is not None)
        if table_pass.has_codes and self.cloud.n and len(codes := no_data_codes(self.cloud)):
            again = replace(table_pass.fresh(labels=False), no_data=codes)
            self.cloud, further, self.skipped = read(again, weighted=weights is not None)
        self.coords = coords
        names = [self.table.names[column].strip() for column in attributes]
        self.attributes = Attributes(further, names) if further else None
        self.rows = self.cloud.n
        d = self.cloud.dimension
        if not self.rows:
            why = f" with usable coordinates{self._column_of_no_numbers(numbers)}" if len(self.skipped) else ""
            raise ValueError(f"{self.table.path} has no rows{why}")
        if unusable := len(self.skipped) - self._totals:
            first = self.table.where(self.skipped[0])
            console.note(f"{unusable:,} row(s) have no usable coordinates and get no result; the first is {first}")
        self.columns = [self.table.names[column].strip() for column in coords]
        """The columns that hold the coordinates. One of them may hold several."""
        self.axes = self.columns if len(coords) == d else [f"{'_'.join(self.columns)}_{i + 1}" for i in range(d)]
        self.is_scan = columns.is_scan(self.table, coords)
        self.longitude = longitude_column(self.columns) if d == 2 else None
        self.watch.lap("read")
        return self.cloud

    def _column_of_no_numbers(self, numbers: list[int]) -> str:
        for column, cells in zip(numbers, next(self.table.batches(numbers)).columns, strict=True):
            if not np.isfinite(self.table.floats(cells, column, range(len(cells)), lenient=True)).any():
                return f": the column {self.table.names[column]!r} holds no numbers"
        return ""

    def cloud_rows(self, rows: Array) -> Array:
        """From rows of the file, or -1 for one that was skipped."""
        return _without(self.skipped, rows)

    def file_rows(self, rows: Array) -> Array:
        return among(self.skipped, rows)

    def row_numbers(self, rows: Array) -> Array:
        """The numbers by which users know rows of the file. A row of empty cells has one too."""
        return among(self.table.empty_rows, rows)

    def numbered_rows(self, numbers: Array) -> Array:
        """The inverse of ``row_numbers``, with -1 for an empty row."""
        return _without(self.table.empty_rows, numbers)

    @cached_property
    def workspace(self) -> Workspace:
        """Where a scan's tiles wait: a hidden folder beside the output, which a cluster's workers see too."""
        store = InFolder(self._stack.enter_context(scratch_folder(self.outputs.name)))
        return Workspace(store, self._cluster.run) if self._cluster else Workspace(store)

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
        table = self.table
        draft = self.outputs.main
        standard = self.outputs.classification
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
                    finite({"version": __version__, "skipped": len(self.skipped), **report}), indent=2, default=str
                )
                + "\n"
            )
