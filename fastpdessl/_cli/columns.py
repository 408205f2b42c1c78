"""Which columns are the coordinates, and which holds the labels."""

from collections.abc import Sequence

from .._io.table import Table

_USUAL_AXES = (
    ("x", "y", "z"), ("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"),
    ("easting", "northing"), ("points",), ("x",),
)  # fmt: skip
_USUAL_LABELS = ("label", "labels", "class", "classification", "value")


def split(names: str | None) -> list[str]:
    return [] if names is None else names.split(",")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:3], "...", names[-1]])


def coordinates(table: Table, names: str | None, other: int | None) -> list[int]:
    """The columns that --coords names, or the usual ones. ``other`` is a column that is used for something else."""
    if names is not None:
        columns = [table.find(name) for name in split(names)]
        if len({*columns, other}) <= len(columns):
            raise ValueError(f"--coords {names} names a column twice, or one that is also used for labels or weights")
        return columns
    if not table.named:
        rest = [column for column in range(len(table.names)) if column != other]
        if rest and (len(rest) <= 3 or table.unnamed_axes):
            return rest[: table.unnamed_axes]
    for usual in _USUAL_AXES:
        found = [column for column in map(table.lookup, usual) if column not in (None, other)]
        if len(found) == len(usual):
            return [column for column in found if column is not None]
    if table.own_axes:
        return list(map(table.find, table.own_axes))
    raise ValueError(
        f"say which columns of {table.path} are coordinates, with --coords; it has {', '.join(table.names[:40])}"
    )


def of_model(table: Table, names: str | None, fitted: Sequence[str] | None, d: int) -> list[int]:
    """The columns to predict from: those of --coords, else those that the model was fitted on, else the usual ones."""
    if names is None and not table.named and len(table.names) >= d:
        return list(range(d))
    if names is not None or not fitted:
        return coordinates(table, names, None)
    if missing := [name for name in fitted if table.lookup(name) is None]:
        raise ValueError(
            f"the model was fitted on the columns {', '.join(fitted[:40])}, and {table.path} has no {missing[0]!r};"
            " name its coordinates, in that order, with --coords"
        )
    return list(map(table.find, fitted))


def usual_labels(table: Table) -> int:
    if (column := next((c for c in map(table.lookup, _USUAL_LABELS) if c is not None), None)) is None:
        raise ValueError(
            f"say which column of {table.path} holds the labels, with --label, or give a file of them with --labels;"
            f" it has {', '.join(table.names[:40])}"
        )
    return column


def of_label_file(labels: Table, name: str | None, axes: list[str], d: int, *, named: bool) -> tuple[list[int], int]:
    """The coordinates and the label column of a --labels file. ``axes`` are the main file's, if that is ``named``."""
    column = None if name is None or not (labels.named or name.isdecimal()) else labels.find(name)
    found = [c for c in map(labels.lookup, axes if named else "xyz"[:d]) if c is not None]
    if len(found) < (len(axes) if named else d):
        if labels.own_axes:
            found = list(map(labels.find, labels.own_axes))
        elif named and labels.named and len(axes) < d:  # One column holds all the main file's coordinates.
            found = coordinates(labels, None, column)
        elif named and labels.named:
            raise ValueError(f"{labels.path} needs the coordinates {', '.join(axes)}; it has {', '.join(labels.names)}")
        else:
            found = [c for c in range(len(labels.names)) if c != column][:d]
    rest = [c for c in range(len(labels.names)) if c not in found]
    if not rest:
        raise ValueError(f"{labels.path} needs {d} coordinate(s) and a label on each row")
    return found, column if column is not None else rest[0] if len(rest) == 1 else usual_labels(labels)
