"""The last pass over an input: each row goes to the output, with columns added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import pyarrow as pa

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

    def __call__(self, block: Block) -> pa.RecordBatch:
        return pa.record_batch(list(self.compute(block)), self.names)


def _write_part(path: Path, part: Table, feed: Feed) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    formats.write(path, path, Content(part, feed))


def _write_block(parts: dict[int, tuple[Path, Table]], addition: Addition, block: Block) -> None:
    if block.start in parts:
        _write_part(*parts[block.start], Feed([addition(block)]))


def _parts(draft: Path, folder: Folder) -> list[tuple[Path, Table]]:
    return [(draft / name, part) for name, part in zip(folder.files, folder.parts, strict=True) if part.rows]


def write_folder(draft: Path, folder: Folder, feed: Feed) -> None:
    for path, part in _parts(draft, folder):
        _write_part(path, part, feed)


def write_folder_on_cluster(draft: Path, folder: Folder, cloud: Cloud, addition: Addition) -> None:
    """Each part is one block of the cloud, and is written where that block lives."""
    parts = _parts(draft, folder)
    starts = accumulate((part.rows or 0 for _, part in parts), initial=0)
    cloud.fold(partial(_write_block, dict(zip(starts, parts, strict=False)), addition), _neither)


def _neither(first: None, second: None) -> None:
    return None
