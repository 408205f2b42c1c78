"""The files that a command will write, checked and opened as drafts before any work is done."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from .._io import atomic, formats
from .._io.parquet import ParquetFolder
from .._io.table import Table

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


def picture_format(path: Path) -> str:
    if (kind := path.suffix.lower()[1:]) not in _PICTURES:
        raise ValueError(f"cannot tell the format of the picture {path}: end it in .png, .svg, .pdf or .jpg")
    return kind


def _same(a: Path, b: Path) -> bool:
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


class Outputs:
    """``main``, ``plot`` and ``report`` are drafts. ``format`` is a suffix, or None for a folder."""

    def __init__(self, arguments: Namespace, table: Table, stack: ExitStack) -> None:
        output, taken = arguments.output, [arguments.input, vars(arguments).get("labels")]
        for path in filter(None, (output, arguments.plot, arguments.report)):
            if any(_same(path, other) for other in filter(None, taken)):
                raise ValueError(
                    f"{path} is named twice: each output needs a file of its own, and inputs are never changed"
                )
            taken.append(path)
        if table.path.resolve() in output.resolve().parents:
            raise ValueError(f"{output} is inside the input folder, where it would be read as input next time")

        self.plot_format = arguments.plot and picture_format(arguments.plot)
        self.plot = arguments.plot and stack.enter_context(atomic.new_file(arguments.plot))
        self.report = arguments.report and stack.enter_context(atomic.new_file(arguments.report))
        if isinstance(table, ParquetFolder) and (output.is_dir() or not output.suffix):
            self.format, self.main = None, stack.enter_context(atomic.new_folder(output, set(table.files)))
        else:
            self.format, self.main = formats.output_format(output), stack.enter_context(atomic.new_file(output))
