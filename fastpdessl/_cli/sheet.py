"""Know a sheet of suggestions when it comes back, and whether a person has filled it in."""

from pathlib import Path

from .._gate.names import plain
from .._io import formats
from .._io.table import Table
from . import columns
from .marks import Marks

OWN = ("row", "prediction", "label")


def is_sheet(table: Table) -> bool:
    names = list(map(plain, table.names))
    return table.named and names[0] == "row" and set(OWN) <= set(names)


def can_be_sheet(path: Path) -> bool:
    """A sheet needs empty cells to fill in."""
    kinds = (kind for kind in formats.FORMATS if kind.write and kind.holds_text and kind.name not in ("NPY", "NPZ"))
    return any(formats.suffix_of(path, kind) for kind in kinds)


def filled_cells(table: Table, *, as_sheet: bool) -> int:
    """The labels in a file that a new sheet would replace, or in one that is plainly a sheet.

    A person may rename the column of labels, or type beside it.
    """
    names = list(map(plain, table.names))
    if not as_sheet and not (is_sheet(table) and names.index("label") > names.index("prediction")):
        return 0
    typed = range(names.index("prediction") + 1, len(names)) if "prediction" in names else ()
    own = {*typed, *columns.usual_label_columns(table)[:1]} if "label" not in names else {*typed, names.index("label")}
    return sum(len(Marks(table, column, ()).gathered().rows) for column in own)
