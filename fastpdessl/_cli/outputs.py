"""The files that a command will write, checked and opened as drafts before any work is done."""

from argparse import Namespace
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

from .._base import atomic
from .._io import formats
from .._io.folder import Folder
from .._io.table import Table
from . import console
from .replacing import require_replaceable
from .sheet import can_be_sheet

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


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
