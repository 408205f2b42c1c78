"""A spreadsheet's last row of totals, which is no point."""

import re

import numpy as np

from .._clouds.spool import SpooledCloud
from .._io.table import Table

_NAMED = re.compile(
    r"(^|[,;\t|])\W*(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|average|mean)\W*[,;\t| ]", re.IGNORECASE
)
_FEWEST = 10  # Among fewer rows, one may be the sum of the rest by chance.


def ends_in_sums(cloud: SpooledCloud) -> bool:
    """Whether the last point is the sum of the others, to the digits that a spreadsheet shows."""
    if cloud.n <= _FEWEST:
        return False
    first = next(cloud.blocks()).points[: min(cloud.n - 1, 1000)]
    last = cloud.take(np.array([cloud.n - 1]))[0]
    if not (np.abs(last) > 2 * np.abs(first).max(axis=0)).any():
        return False
    sums = sum(block.points.sum(axis=0) for block in cloud.blocks()) - last
    return bool(np.allclose(last, sums, 1e-3, 1e-4 * np.abs(last).max()))


def is_named_total(table: Table) -> bool:
    return bool(_NAMED.search(table.last_line()))
