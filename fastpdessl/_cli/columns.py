"""Which columns are the coordinates, and which holds the labels."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa

from .._core.conventions import PLANE_AXES, USUAL_LABELS, is_counter, names_rows, plain
from . import console, formats
from .formats.table import Table, decoded, holds_vectors, is_number, is_text, listed

_USUAL_AXES = (("x", "y", "z"), *PLANE_AXES, ("points",), ("x",))
_MOST_TRIED = 256


# Never the classification, the time or an id: those would give the answer away, or only say where a point is.
_USUAL_ATTRIBUTES = re.compile(r"(scalar |diffuse )?(intensity|return ?number|number ?of ?returns|red|green|blue|nir)")


def split(names: str | None) -> list[str]:
    return [] if names is None else names.split(",")


def _without_counters(table: Table, columns: list[int]) -> list[int]:
    """The columns, less those that count the rows."""
    tried = list(dict.fromkeys(columns[:_MOST_TRIED] + columns[-8:]))
    if len(columns) < 2 or (first := next(table.batches(tried), None)) is None:
        return columns
    counters = []
    for column, cells in zip(tried, first.columns, strict=True):
        with suppress(ValueError):
            numbers = table.floats(cells[:_MOST_TRIED], column, range(_MOST_TRIED), lenient=True)
            counters += [column] * is_counter(table.names[column].strip(), numbers)
    if not counters or len(counters) == len(columns):
        return columns
    console.note(f"left out, as it counts the rows: {listed([repr(table.names[column]) for column in counters])}")
    return [column for column in columns if column not in counters]


def named(table: Table, names: str, others: Collection[int | None]) -> list[int]:
    """Each name is a column, or a pattern such as emb_*. That matches in the file's order, and never the ``others``.

    Nor does it match a counter of the rows.
    """
    columns = []
    for name in split(names):
        if table.lookup(name) is not None or not re.search(r"[*?\[]", name):
            columns.append(table.find(name))
        elif found := [
            i
            for i, own in enumerate(table.names)
            if i not in others and fnmatchcase(own.strip().casefold(), name.strip().casefold())
        ]:
            columns += _without_counters(table, found)
        else:
            raise ValueError(f"no column of {table.path} matches {name!r}; it has {listed(table.names)}")
    return columns


def vector_columns(table: Table) -> list[int]:
    """Lists of other things than numbers, such as a text's tags or spans, count only if there are no others."""
    if (first := next(table.batches(range(len(table.names))), None)) is None:
        return []

    def has_numbers(column: int) -> bool:
        with suppress(ValueError):
            cells = first[column].drop_null()[:8]
            return bool(np.isfinite(table.floats(cells, column, range(len(cells)), lenient=True)).all(axis=-1).any())
        return False

    lists = [column for column, cells in enumerate(first.columns) if holds_vectors(cells)]
    return list(filter(has_numbers, lists)) or lists


def is_scan(table: Table, coords: list[int]) -> bool:
    if table.scan_columns is not None:
        return coords == [0, 1, 2]
    names = [table.names[column].strip() for column in coords]
    return formats.input_format(table.path).scan and names == list("xyz") == list(table.own_axes)


def attributes(table: Table, names: str | None, coords: list[int], label: int | None) -> list[int]:
    """The columns that --attributes names, or those that a scanner records."""
    if names is None:
        usual = [column for column, name in enumerate(table.names) if _USUAL_ATTRIBUTES.fullmatch(plain(name))]
        if table.scan_columns is not None and is_scan(table, coords):
            usual = [column for column in table.scan_columns if column != label]
            if len(usual) not in (0, 1, 3, 4):
                console.note(f"{table.path} has more than intensity and colour; --attributes names the columns to use")
                return []
        xyz = is_scan(table, coords) or [plain(table.names[column]) for column in coords] == list("xyz")
        return [column for column in usual if column != label and xyz]
    if names.strip().lower() == "none":
        return []
    found = list(dict.fromkeys(named(table, names, [*coords, label])))
    if label in found:
        raise ValueError(f"--attributes {names} names the column of labels")
    return found


def coordinates(table: Table, names: str | None, *others: int | None) -> list[int]:
    """The columns that --coords names, or the usual ones. The ``others`` are used for something else."""
    if names is not None:
        columns = named(table, names, others)
        if len(set(columns) - set(others)) < len(columns):
            raise ValueError(f"--coords {names} names a column twice, or one that is also used for labels or weights")
        return columns
    if not table.named:
        rest = [column for column in range(len(table.names)) if column not in others]
        if rest and (len(rest) <= 3 or table.unnamed_axes):
            return (
                _without_counters(table, rest)
                if len(rest) == 3 and not table.unnamed_axes
                else rest[: table.unnamed_axes]
            )
    for usual in [table.usual_axes] if table.usual_axes else _USUAL_AXES:
        found = [column for column in map(table.lookup, usual) if column not in (None, *others)]
        if len(axes := [column for column in found if column is not None]) == len(usual):
            alone = usual == ("x",) and axes[0] not in vector_columns(table)
            if alone and (left := _numbers_left_out(table, axes, *others)):
                raise ValueError(
                    f"{table.path} has a column x, and more columns of numbers ({listed(left, 8)}); say which are"
                    " coordinates, with --coords"
                )
            return axes
    if table.own_axes:
        return list(map(table.find, table.own_axes))
    if len(vectors := [column for column in vector_columns(table) if column not in others]) == 1:
        return vectors
    raise ValueError(f"say which columns of {table.path} are coordinates, with --coords; it has {listed(table.names)}")


def _numbers_left_out(table: Table, coords: list[int], *others: int | None) -> list[str]:
    used = {*coords, *others}
    rest = [column for column, name in enumerate(table.names) if column not in used and not names_rows(name)]
    if not rest or (first := next(table.batches(rest[:_MOST_TRIED]), None)) is None:
        return []

    def is_numeric(cells: pa.Array) -> bool:
        cells = decoded(cells[:_MOST_TRIED])
        numerals = is_text(cells.type) and np.isfinite(table.notation.read_all(cells)).mean() > 0.5
        return bool(numerals or (is_number(cells.type) and 2 * cells.null_count < len(cells)))

    return [
        table.names[column].strip() for column, cells in zip(rest, first.columns, strict=False) if is_numeric(cells)
    ]


def note_left_out(table: Table, names: str | None, coords: list[int], *others: int | None) -> None:
    """Say so if the coordinates were found by their names, and there are other columns of numbers."""
    if names is None and table.named and not table.own_axes and (left := _numbers_left_out(table, coords, *others)):
        used = listed([table.names[column].strip() for column in coords])
        console.note(
            f"the coordinates are {used}; {len(left)} more column(s) of numbers are left out"
            f" ({listed(left, 8)}), unless --coords names them"
        )


def of_model(table: Table, names: str | None, fitted: Sequence[str] | None, d: int) -> list[int]:
    """The columns to predict from: those of --coords, else those that the model was fitted on, else the usual ones."""
    if names is None and not table.named and len(table.names) >= d:
        return list(range(d))
    if names is not None or not fitted:
        return coordinates(table, names, None)
    if missing := [name for name in fitted if table.lookup(name) is None]:
        raise ValueError(
            f"the model was fitted on the columns {listed(fitted)}, and {table.path} has no {missing[0]!r};"
            " name its coordinates, in that order, with --coords"
        )
    return list(map(table.find, fitted))


def usual_label_columns(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.names) if plain(name) in USUAL_LABELS]


def label_column(table: Table, candidates: Sequence[int] = ()) -> int:
    """The only column with a usual name or, if there is none, the only one of the ``candidates``."""
    found = usual_label_columns(table) or candidates
    if len(found) > 1:
        names = listed([table.names[column] for column in found], 8)
        raise ValueError(f"several columns of {table.path} could hold the labels ({names}); name one with --label")
    if not found:
        raise ValueError(
            f"say which column of {table.path} holds the labels, with --label, or give a file of them with --labels;"
            f" it has {listed(table.names)}"
        )
    return found[0]
