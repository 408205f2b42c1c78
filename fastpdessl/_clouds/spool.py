"""Coordinates put aside as raw floats, so that later passes need not parse the file again."""

from collections.abc import Iterator
from os import SEEK_END
from typing import IO

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from .cloud import Block, SequentialCloud, sample_weights

_BLOCK_BYTES = 2**23


class SpooledCloud(SequentialCloud):
    """A cloud in ``file``, read a block at a time. If it is ``weighted``, the last column holds the weights."""

    def __init__(self, file: IO[bytes], *, weighted: bool) -> None:
        self._file = file
        self._weighted = weighted
        self.n = 0
        self.dimension = 0

    def append(self, table: Array) -> None:
        if self.n and table.shape[1] != self.dimension + self._weighted:
            raise ValueError(f"some points have {self.dimension} coordinates and others {table.shape[1]}")
        self._file.seek(0, SEEK_END)
        if self._weighted:
            sample_weights(table[:, -1], len(table), self.n)
        with np.errstate(over="ignore"):
            narrow = table.shape[1] > 3 and np.array_equal(table.astype(np.float32), table)
        self.single = narrow and (self.single or not self.n)
        self._file.write(np.ascontiguousarray(table, np.float64).data)
        self.n = self.n + len(table)
        self.dimension = table.shape[1] - self._weighted

    def blocks(self) -> Iterator[Block]:
        width = self.dimension + self._weighted
        self._file.flush()
        step = max(_BLOCK_BYTES // (8 * width), 1)
        for start in range(0, self.n, step):
            # Each block is mapped on its own, so that its pages stop counting as memory once it is done with.
            table = np.memmap(self._file, np.float64, "r", 8 * width * start, (min(step, self.n - start), width))
            yield Block(start, frozen(table[:, : self.dimension]), frozen(table[:, -1]) if self._weighted else None)
