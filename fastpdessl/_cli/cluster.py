"""Run the passes over files on a Dask cluster, one task a file."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client

from .._base.types import Array
from .._clouds.cloud import Cloud
from .._clouds.partitioned import DaskCloud
from .._io import formats
from .._io.dialect import TextOptions
from .._io.folder import Folder
from .._io.table import Table
from .marks import Marks
from .reading import scan


def _points(part: Table, columns: list[int]) -> Array:
    return np.vstack(list(scan(part, columns, None)))


def _survey(part: Table, columns: list[int], marks: Marks | None) -> tuple[int, Marks | None]:
    """Check a file's coordinates, and return how many a point has, with the file's labels."""
    own = marks and Marks(part, marks.column, marks.markers)
    return max(points.shape[1] for points in scan(part, columns, own)), own


class Cluster:
    def __init__(self, address: str, table: Table, stack: ExitStack) -> None:
        if not formats.input_format(table.path).folders:
            kinds = " or ".join(f"{kind.name} file" for kind in formats.FORMATS if kind.folders)
            raise ValueError(f"--scheduler needs a {kinds}, or a folder of them")
        parts = table.parts if isinstance(table, Folder) else [formats.open_table(table.path.resolve(), TextOptions())]
        self._table, self._parts = table, [part for part in parts if part.rows]
        try:
            stack.enter_context(Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None

    def run(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Sequence[Any]:
        shared = dask.delayed(function, traverse=False)
        return dask.compute(*(shared(*(dask.delayed(item, traverse=False) for item in task)) for task in tasks))

    def read(self, columns: list[int], marks: Marks | None, *, weighted: bool) -> Cloud:
        if not self._parts:
            raise ValueError(f"{self._table.path} has no rows")
        if max(*columns, marks.column if marks else 0) >= len(self._parts[0].names):
            raise ValueError(
                "with --scheduler, coordinates and labels must be stored in the files, not in folder names"
            )
        blank = marks and Marks(self._parts[0], marks.column, marks.markers)
        surveys = self.run(_survey, [(part, columns, blank) for part in self._parts])
        if marks:
            for _, found in surveys:
                marks.extend(found)
        width = surveys[0][0]
        self._array = table = da.concatenate(
            [da.from_delayed(dask.delayed(_points)(part, columns), (part.rows, width), float) for part in self._parts]
        )
        return DaskCloud(table[:, :-1], table[:, -1]) if weighted else DaskCloud(table)

    def extended(self, points: Array) -> Cloud:
        return DaskCloud(da.concatenate([self._array, points]))
