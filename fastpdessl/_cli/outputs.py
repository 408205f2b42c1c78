"""The files that a command will write: which existing ones they may replace, and their drafts."""

import json
import re
import zlib
from argparse import Namespace
from contextlib import ExitStack, suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import pyarrow as pa

from .._core import atomic
from .._core.archive import is_model
from .._core.conventions import plain
from . import columns, console, formats
from .formats.dialect import TextOptions
from .formats.folder import Folder
from .formats.table import Table
from .formats.text_output import as_text
from .marks import Marks

OWN = ("row", "prediction", "label")
_UNREADABLE = (ValueError, OSError, EOFError, zlib.error, pa.ArrowException)
_LARGEST = 2**24  # Bytes. No sheet or report is larger.
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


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


def picture_format(path: Path) -> str:
    if (kind := path.suffix.lower()[1:]) not in _PICTURES:
        raise ValueError(f"cannot tell the format of the picture {path}: end it in .png, .svg, .pdf or .jpg")
    return kind


def _same(a: Path, b: Path) -> bool:
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def _keep_a_copy(path: Path, new: Any) -> None:
    """Nobody can tell from a sheet whether a person has worked on it, so one that would change is never lost."""
    if not path.is_file() or not path.stat().st_size or (old := path.read_bytes()) == new.read_bytes():
        return
    for copy in (path.with_name(f"earlier{number}-{path.name}") for number in count(1)):
        if not copy.exists():
            with atomic.new_file(copy) as draft:
                draft.write_bytes(old)
        if copy.is_file() and copy.read_bytes() == old:
            return console.note(f"the earlier {path.name} is kept as {copy}; if it holds labels, give it with --labels")


class Outputs:
    """``main``, ``plot``, ``report``, ``sheet`` and ``model`` are drafts. The main one will be called ``name``."""

    main: Any

    def __init__(self, arguments: Namespace, table: Table, stack: ExitStack) -> None:
        given = vars(arguments)
        self.name = arguments.output or arguments.suggest
        taken = [given[key] for key in ("input", "model") if given.get(key)] + (given.get("labels") or [])
        for flag in filter(given.get, ("output", "plot", "report", "save_model", "suggest")):
            path = given[flag]
            if any(_same(path, other) for other in taken):
                raise ValueError(
                    f"{path} is named twice: each output needs a file of its own, and inputs are never changed"
                )
            taken.append(path)
            require_replaceable(path, flag, table, arguments)
            if left := atomic.left_drafts(path):
                console.note(f"another run has left {left[0]}; if that run has ended, it can be deleted")
        if table.path.resolve() in self.name.resolve().parents:
            raise ValueError(f"{self.name} is inside the input folder, where it would be read as input next time")

        def draft(key: str) -> Path | None:
            return stack.enter_context(atomic.new_file(given[key])) if given.get(key) else None

        self.plot_format = arguments.plot and picture_format(arguments.plot)
        self.plot = draft("plot")
        self.report = draft("report")
        self.model = draft("save_model")
        self.sheet_name: Any = given.get("suggest")
        if self.sheet_name and not can_be_sheet(self.sheet_name):
            raise ValueError(f"the sheet {self.sheet_name} needs empty cells to fill in; end it in .csv")
        self.sheet = draft("suggest")
        self.sheet_encoding = arguments.encoding or "utf-8"
        if self.sheet:  # These run before the draft takes the old sheet's place, which may be filled in meanwhile.
            stack.push(lambda failure, *_: None if failure else _keep_a_copy(self.sheet_name, self.sheet))
            stack.callback(require_replaceable, given["suggest"], "suggest", table, arguments)
        self.to_folder = isinstance(table, Folder) and (self.name.is_dir() or not self.name.suffix)
        if not arguments.output:
            self.format, self.main, self.classification = formats.output_format(self.name), None, False
            return
        if isinstance(table, Folder) and self.to_folder:
            self.format = formats.input_format(table.path)
            for name, part in zip(table.files, table.parts, strict=True):
                require_replaceable(self.name / formats.copy_name(name), "output", part, arguments)
            self.main = stack.enter_context(atomic.new_folder(self.name, set(map(formats.copy_name, table.files))))
        else:
            self.format = formats.output_format(self.name)
            self.main = stack.enter_context(atomic.new_file(self.name))
        self.classification = bool(given.get("write_classification"))
        if self.classification and not self.format.highest_class:
            raise ValueError(f"--write-classification needs LAS or LAZ output; {self.format.name} has no such field")
        copy = self.to_folder or (not isinstance(table, Folder) and formats.input_format(table.path) is self.format)
        if given.get("grid"):
            return
        formats.require_meaning(table, self.format)
        if lost := formats.lost(table, self.format, copy=copy):
            console.note(f"{self.name} cannot hold, and so lacks: {'; '.join(lost)}")

    def keep_only_the_sheet(self) -> None:
        if others := [draft for draft in (self.main, self.plot, self.report, self.model) if draft]:
            console.note("with no label yet, only the sheet is written")
        for draft in others:
            atomic.abandon(draft)
