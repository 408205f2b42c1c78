"""What the name of a column says of it."""

import re
from collections.abc import Sequence

import numpy as np

from .._base.types import Array

PLANE_AXES = (
    ("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("easting", "northing"),
)  # fmt: skip
USUAL_LABELS = ("label", "labels", "class", "classification", "value")
_LONGITUDE = re.compile(r"(.+ )?(decimal)?(longitude|lon|lng|long)( (deg|degrees|dd|e|wgs84))?")
_LATITUDE = re.compile(r"(.+ )?(decimal)?(latitude|lat)( (deg|degrees|dd|n|wgs84))?")
_AXES = (
    ("x", "easting", "east", "e", "longitude", "lon", "lng", "long"),
    ("y", "northing", "north", "n", "latitude", "lat"),
    ("z", "elevation", "elev", "height", "altitude", "alt", "h"),
)
_ROW_NUMBER = re.compile(r"|unnamed: \d+|index|index level 0|row|fid|objectid|#|no\.?|nr|number|pt|point( no| number)?")
_FEWEST_COUNTED = 20  # Fewer rows may be in sequence by chance.


def plain(name: str) -> str:
    """A column's name without the case and spacing that people vary."""
    return " ".join(name.replace("_", " ").split()).casefold()


def _without_unit(name: str) -> str:
    return plain(re.sub(r"[(\[].*", "", name))


def axis_of(name: str) -> int | None:
    """0, 1 or 2 for a name of the first, second or vertical coordinate."""
    word = _without_unit(name).removeprefix("pos ").removeprefix("point ")
    return next((axis for axis, words in enumerate(_AXES) if word in words), None)


def longitude_column(names: Sequence[str] | None) -> int | None:
    """Which of two columns is the longitude, if they are named as longitude and latitude."""
    words = [_without_unit(name.replace(".", " ")) for name in names or ()]
    found = (
        k for k in (0, 1) if len(words) == 2 and _LONGITUDE.fullmatch(words[k]) and _LATITUDE.fullmatch(words[1 - k])
    )
    return next(found, None)


def is_id(name: str) -> bool:
    return bool(re.fullmatch(r"(.* )?(id|uuid|guid|key)", plain(name)))


def names_rows(name: str) -> bool:
    """Whether it is the name of an id, or one that programs give to the rows' numbers."""
    return is_id(name) or bool(_ROW_NUMBER.fullmatch(plain(name)))


def is_counter(name: str, first_rows: Array) -> bool:
    """Whether a column counts the rows: it rises by 1, or it is named as their numbers are and repeats none."""
    is_coordinate = axis_of(name) is not None and plain(name) != "n"
    if len(first_rows) < _FEWEST_COUNTED or first_rows.ndim > 1 or is_coordinate:
        return False
    distinct = (first_rows == np.round(first_rows)).all() and len(np.unique(first_rows)) == len(first_rows)
    return bool(distinct and (names_rows(name) or (np.diff(first_rows) == 1).all()))
