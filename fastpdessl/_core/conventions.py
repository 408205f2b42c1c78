"""What tables mean by convention: the names of their columns, and the codes that stand for no data."""

import re
from collections.abc import Sequence

import numpy as np

from .types import Array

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
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
_HUGE = (1e20, 1e30, 1e38, 9.96921e36, 9.969209968386869e36, 3.4e38, 3.40282e38, 3.4028235e38, _LARGEST_FLOAT32)
_STATED = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9999999, -32767, -32768)
_STATED_OR_HUGE = (*_STATED, -(2**31), 1 - 2**31, *_HUGE, *(-code for code in _HUGE))
CODES = np.unique(np.r_[_STATED_OR_HUGE, np.array(_STATED_OR_HUGE, np.float32)])
"""These are hardly ever measured."""
_ALSO_MEASURED = np.array([-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535, 2**31 - 1])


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


def is_on_globe(metric: str, longitude: int | None) -> bool:
    """Whether the metric says so or, under "auto", the names do: then there is a ``longitude_column``."""
    return metric == "lonlat" or (metric == "auto" and longitude is not None)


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


def lies_outside(code: Array, low: Array, high: Array, steps: float) -> Array:
    """Whether a code is beyond [low, high] by more than two of the ``steps`` that divide that range."""
    with np.errstate(over="ignore"):
        return np.maximum(low - code, code - high) > 2 * (high - low) / steps


def code_among(values: Array) -> float | None:
    """A no-data code that lies outside the other values, if there is one.

    A code that is also a usual price or reading must be farther from three others than their whole range.
    """
    distinct = np.unique(values)
    sure, doubtful = np.isin(distinct, CODES), np.isin(distinct, _ALSO_MEASURED)
    if not len(others := distinct[~(sure | doubtful)]):
        return None
    sure &= lies_outside(distinct, others[0], others[-1], len(others))
    doubtful &= lies_outside(distinct, others[0], others[-1], 2) & (len(others) >= 3)
    return next(iter(distinct[sure | doubtful].tolist()), None)


def refuse_code(values: Array, remedy: str) -> None:
    """``remedy`` may hold {code}."""
    if (code := code_among(values)) is not None:
        raise ValueError(
            f"the value {code:.10g} lies outside the others, and is a common code for no data;"
            f" {remedy.format(code=f'{code:.17g}' if abs(code) > 1e10 else f'{code:.10g}')}"
        )
