"""The last pass over an input: each row goes to the output, with columns added."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np
import pyarrow as pa

from .._base.atomic import new_file
from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._io import formats
from .._io.content import Content, Feed
from .._io.folder import Folder
from .._io.table import Table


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
