"""Which existing files an output may replace: earlier results of the same kind, and pictures."""

import json
import re
import zlib
from argparse import Namespace
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import pyarrow as pa

from .._gate.names import plain
from .._io import formats
from .._io.dialect import TextOptions
from .._io.table import Table
from .._io.text_output import as_text
from .._store.archive import is_model
from .sheet import can_be_sheet, filled_cells, is_sheet

_UNREADABLE = (ValueError, OSError, EOFError, zlib.error, pa.ArrowException)
_LARGEST = 2**24  # Bytes. No sheet or report is larger.


def _opened(path: Path, encoding: str | None) -> Table | None:
    with suppress(*_UNREADABLE):
        return formats.open_table(path, TextOptions(encoding))
    return None


def _first_row(table: Table, width: int) -> list[float | str | None]:
    cells = (as_text(column[:1])[0].as_py() for column in next(table.batches(range(width))).columns)
    return [cell and (table.notation.read(cell) or cell) for cell in cells]


def _is_output(earlier: Table | None, source: Table, arguments: Namespace) -> bool:
    """Whether a table ends in the columns that this command adds. With no names, it must extend the input."""
    if earlier is None:
        return False
    if not earlier.named:
        with suppress(*_UNREADABLE, StopIteration):
            width = len(source.names)
            return (
                not source.named
                and len(earlier.names) > width
                and _first_row(earlier, width) == _first_row(source, width)
            )
        return False
    added = r"density( \d+)?" if arguments.command == "density" else r"(prediction|confidence|std)( .*)?"
    last = list(takewhile(re.compile(added).fullmatch, map(plain, reversed(earlier.names))))
    return bool(last) and last[-1].startswith(("density", "prediction"))


def _is_report(path: Path) -> bool:
    with suppress(ValueError, TypeError, RecursionError):
        return path.stat().st_size < _LARGEST and {"version", "skipped", "seconds"} <= set(
            json.loads(path.read_bytes())
        )
    return False


def require_replaceable(path: Path, flag: str, source: Table, arguments: Namespace) -> None:
    """``flag`` is the argument that names the path. Even with --overwrite, no sheet with labels is replaced."""
    if flag == "plot" or not (path.is_file() and path.stat().st_size):
        return
    as_sheet = flag == "suggest"
    small = can_be_sheet(path) and path.stat().st_size < _LARGEST
    # Outputs are UTF-8, and a spreadsheet may have saved a sheet in any encoding. Latin-1 reads any bytes.
    table = None
    if as_sheet or small or (flag == "output" and not arguments.overwrite):
        table = _opened(path, None) or _opened(path, arguments.encoding) or _opened(path, "latin-1")
    if table and (as_sheet or small) and (count := filled_cells(table, as_sheet=as_sheet)):
        raise ValueError(
            f"{path} holds {count:,} label(s), and is never replaced; give it with --labels, and name a new file"
        )
    is_earlier = {
        "output": lambda: _is_output(table, source, arguments),
        "suggest": lambda: bool(table and is_sheet(table)),
        "report": lambda: _is_report(path),
        "save_model": lambda: is_model(path),
    }
    if not (arguments.overwrite or is_earlier[flag]()):
        raise ValueError(f"{path} exists, and is no earlier result of this kind; name a new file, or give --overwrite")
