"""The limits on a table's shape."""

from pathlib import Path

import pyarrow as pa

MAX_COLUMNS = 2**16  # A table with a column for each human gene has about 61,000.
MAX_DEPTH = 32  # Arrow cannot open a Parquet file with lists 50 deep.


def check_columns(path: Path, count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"{path} has more columns than the limit of {MAX_COLUMNS:,}; keep a vector in one column")


def too_deep(path: Path) -> ValueError:
    return ValueError(f"{path} has values that are nested deeper than the limit of {MAX_DEPTH}; flatten or drop them")


def depth(kind: pa.DataType) -> int:
    """The number of lists and structs that lie within each other."""
    kind = getattr(kind, "storage_type", kind)
    return max((1 + depth(kind.field(i).type) for i in range(kind.num_fields)), default=0)
