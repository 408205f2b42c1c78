"""Know a sheet of suggestions when it comes back, and whether a person has filled it in."""

import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa

from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import Table, plain
from . import columns
from .marks import Marks

OWN = ("row", "prediction", "label")
_LARGEST = 2**24  # Bytes. No sheet is larger.


def is_sheet(table: Table) -> bool:
    names = list(map(plain, table.names))
    return table.named and names[0] == "row" and set(OWN) <= set(names)


def can_be_sheet(path: Path) -> bool:
    """A sheet needs empty cells to fill in."""
    kinds = (kind for kind in formats.FORMATS if kind.write and kind.holds_text and kind.name not in ("NPY", "NPZ"))
    return any(formats.suffix_of(path, kind) for kind in kinds)


def _filled_cells(table: Table, *, as_sheet: bool) -> int:
    """A person may rename the column of labels, or type beside it."""
    names = list(map(plain, table.names))
    if not as_sheet and not (is_sheet(table) and names.index("label") > names.index("prediction")):
        return 0
    typed = range(names.index("prediction") + 1, len(names)) if "prediction" in names else ()
    own = {column for column in (*typed, columns.usual_label_column(table)) if column is not None}
    return sum(len(Marks(table, column, ()).gathered().rows) for column in own)


def require_unfilled(path: Path, *, as_sheet: bool) -> None:
    """Refuse to replace a person's labels. A file that another output replaces counts only if it is plainly a sheet."""
    if not (path.is_file() and can_be_sheet(path) and 0 < path.stat().st_size < (np.inf if as_sheet else _LARGEST)):
        return
    try:
        count = _filled_cells(formats.open_table(path, TextOptions()), as_sheet=as_sheet)
    except (ValueError, OSError, EOFError, zlib.error, pa.ArrowException) as error:
        if as_sheet:
            raise ValueError(f"{path} exists, and may hold labels ({error}); remove it, or name a new sheet") from None
        return
    if count:
        raise ValueError(
            f"{path} holds {count:,} label(s), and is never replaced; give it with --labels, and name a new file"
        )
