"""Run the passes over files on a Dask cluster, one task a file."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client

from .._core.clouds import Cloud
from .._core.dask_cloud import DaskCloud
from .._core.types import Array
from . import formats
from .formats.dialect import TextOptions
from .formats.folder import Folder
from .formats.table import Table
from .marks import Marks
from .reading import TablePass


def _numbers(part: Table, names: Sequence[str]) -> list[int]:
    if missing := [name for name in names if name not in part.names]:
        raise ValueError(
            f"with --scheduler, each file must store its coordinates, labels and attributes, and"
            f" {part.path} has no {missing[0]!r}"
        )
    return [part.names.index(name) for name in names]


def _points(table_pass: TablePass) -> Array:
    return np.vstack(list(table_pass.fresh(labels=False)))


def _survey(table_pass: TablePass) -> tuple[int, TablePass]:
    """Check a file's coordinates, and return how many a point has, with a scan that has found its labels.

    Dask may run a task again, so none changes its arguments.
    """
    table_pass = table_pass.fresh(labels=True)
    return max((points.shape[1] for points in table_pass), default=0), table_pass


class Cluster:
    def __init__(self, address: str, table: Table, stack: ExitStack) -> None:
        if not formats.input_format(table.path).folders:
            kinds = " or ".join(f"{kind.name} file" for kind in formats.FORMATS if kind.folders)
            raise ValueError(f"--scheduler needs a {kinds}, or a folder of them")
        parts = table.parts if isinstance(table, Folder) else [formats.open_table(table.path.resolve(), TextOptions())]
        self._table = table
        self._parts = [part for part in parts if part.rows]
        try:
            stack.enter_context(Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None

    def run(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Sequence[Any]:
        shared = dask.delayed(function, traverse=False)
        return dask.compute(*(shared(*(dask.delayed(item, traverse=False) for item in task)) for task in tasks))

    def read(self, whole: TablePass, *, weighted: bool) -> tuple[Cloud, Cloud | None, Array]:
        """The cloud, that of its attributes, and the rows that were skipped."""
        attributes = [self._table.names[column] for column in whole.attributes]
        names = [self._table.names[column] for column in whole.columns]
        marks = whole.marks
        table_passes = []
        for part in self._parts:
            own = marks and Marks(part, _numbers(part, [self._table.names[marks.column]])[0], marks.markers)
            table_passes.append(
                replace(
                    whole.fresh(labels=False),
                    table=part,
                    columns=_numbers(part, names),
                    marks=own,
                    attributes=_numbers(part, attributes),
                )
            )
        surveys = self.run(_survey, [(table_pass,) for table_pass in table_passes])
        blocks = []
        skipped = []
        start = 0
        for table_pass, (width, found) in zip(table_passes, surveys, strict=True):
            whole.has_codes |= found.has_codes
            if marks:
                marks.extend(found.marks)
            if rows := found.table.rows - len(found.skipped):
                blocks.append(
                    da.from_delayed(
                        dask.delayed(_points)(dask.delayed(table_pass, traverse=False)), (rows, width), float
                    )
                )
            skipped.append(start + found.skipped)
            start += found.table.rows
        if not blocks:
            raise ValueError(f"{self._table.path} has no rows")
        table = da.concatenate(blocks)
        d = table.shape[1] - len(attributes) - weighted
        cloud = DaskCloud(table[:, :d], table[:, d] if weighted else None)
        return cloud, DaskCloud(table[:, d:]) if attributes else None, np.concatenate(skipped)
