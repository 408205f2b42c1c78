"""What the labels mean: whether they are classes or values, and whether one stands for no label."""

import re
import shlex
from argparse import Namespace

import numpy as np
import pyarrow.compute as pc

from .._base.types import Array
from .._gate.names import USUAL_LABELS, plain
from .._gate.no_data import CODES, refuse_code
from .._gate.spelling import label_key, marker_among
from .._io.table import is_number, is_text
from .._io.text_output import as_text
from .marks import Marks

_HIGHEST_CLASS = 20
_DECLARE = "give --unlabelled {code} if it stands for no label, or --unlabelled '' if only blanks do"


def _numbers(marks: Marks) -> Array:
    """NaN stands for a label that is no number."""
    if is_text((cells := marks.cells).type):
        return marks.table.notation.read_all(cells)
    return (
        marks.table.floats(cells, marks.column, marks.rows, lenient=True)
        if is_number(cells.type)
        else np.full(len(cells), np.nan)
    )


def _has_names(marks: Marks, values: Array) -> bool:
    """Whether some labels are words, or codes such as 007. A few words among many fractions are refused."""
    cells, words = marks.cells, ~np.isfinite(values)
    if not is_text(cells.type):
        return not is_number(cells.type)
    if words.any() and len(np.unique(values[~words & (values != np.round(values))])) > max(
        len(cells.filter(words).unique()), 1
    ):
        first = int(words.argmax())
        advice = "give --unlabelled if it stands for no label, or --task classes"
        problem = f"{cells[first].as_py()!r} is no number, as other labels are; {advice}"
        raise marks.table.fault(marks.rows[first], marks.column, problem)
    return bool(words.any() or pc.any(pc.match_substring_regex(cells, "^0[0-9]")).as_py())


def _are_codes(marks: Marks, *, scan: bool, picks: bool) -> bool:
    usual = plain(marks.table.names[marks.column]) in set(USUAL_LABELS) - {"value"}
    return bool(marks.table.custom_markers(marks.column)) or (scan and (picks or usual))


def _by_rule(files: list[Marks], arguments: Namespace, *, scan: bool) -> tuple[str, str]:
    numbers = list(map(_numbers, files))
    if any(list(map(_has_names, files, numbers))):
        return "classes", "the labels are names"
    values = np.concatenate(numbers)
    measured = values[~np.isin(values, [-1, *CODES])]  # The others may stand for no label, and settle nothing.
    if (measured != np.round(measured)).any():
        return "values", "some labels are fractions"
    if arguments.priors or arguments.write_classification or getattr(arguments, "method", None) == "poisson":
        return "classes", "a flag asks for them"
    if arguments.std:
        return "values", "--std asks for them"
    if (measured < 0).any():
        return "values", "some labels are negative"
    if (measured <= _HIGHEST_CLASS).all():
        return "classes", f"the labels are whole numbers up to {_HIGHEST_CLASS}"
    if any(_are_codes(marks, scan=scan, picks=marks.table.path != arguments.input) for marks in files):
        return "classes", "the labels are codes"
    _refuse_no_data(files)
    raise ValueError(
        f"the labels are whole numbers up to {measured.max():.15g}, which may be classes or values; give --task classes"
        " or --task values"
    )


def _refuse_no_data(files: list[Marks]) -> None:
    if not any(marks.declared for marks in files):
        values = np.concatenate(list(map(_numbers, files)))
        refuse_code(values[np.isfinite(values)], _DECLARE)


def _refuse_doubtful_classes(files: list[Marks]) -> None:
    names = {label_key(name): name for marks in files for name in as_text(marks.cells.unique()).to_pylist()}
    if not any(marks.declared for marks in files) and (marker := marker_among(list(names.values()))):
        raise ValueError(f"{marker!r} would be a class; {_DECLARE.format(code=shlex.quote(marker))}")
    for key, name in names.items():
        if re.search(r"[^\W\d]{2}[.,;:]$", key) and key[:-1] in names:
            raise ValueError(f"the classes {names[key[:-1]]!r} and {name!r} differ only in a last mark; mend one")


def task_of(files: list[Marks], arguments: Namespace, *, scan: bool) -> tuple[str, str | None]:
    """Whether the labels of some files are "classes" or "values", and why, unless --task says so."""
    task, reason = (arguments.task, None) if arguments.task else _by_rule(files, arguments, scan=scan)
    (_refuse_doubtful_classes if task == "classes" else _refuse_no_data)(files)
    return task, reason
