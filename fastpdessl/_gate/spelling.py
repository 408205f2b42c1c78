"""Names of classes: those that differ only in how they were typed, and those that stand for no label."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

from .._base.errors import warn

_UNSURE = re.compile(
    r"\?+|(skip(ped)?|unsure|not sure|unclear|uncertain|(don.?t|do not) know|(can.?t|cannot) tell|no idea|idk|tbd"
    r"|to ?do|unlabell?ed|no label|#?n/a)[.?!]*"
)
# Na is sodium, none is a usual grade of damage and Nan is a name, so the case of those words counts.
_MISSING = re.compile(
    r"(-1|-9{2,7}|-3276[78])([.,]0*)?|NA|<NA>|na|None|nan|NaN|NAN|\\N|[-\u2013\u2014.]+"
    r"|(?i:null|unknown|missing|n\.a\.|no ?data)"
)


def label_key(label: str, decimal: str = ".") -> str:
    """The one rule for when two labels are the same: their keys are equal.

    Case, spacing and the form in Unicode do not count, but single letters are often classes in both cases. Programs
    write one number as 2, 2.0 or, if the ``decimal`` mark is a comma, 2,0. Other zeros count, as in 007 and 1.10.
    """
    key = normalize("NFKC", "".join(label.split()))
    if number := re.fullmatch(rf"(-?\d+)(?:[.{decimal}](\d+(?:[eE][-+]?\d+)?))?", key):
        whole, fraction = number.groups("")
        key = f"{whole}.{fraction}" if fraction.strip("0") else "0" if whole == "-0" else whole
    return key if len(key) == 1 else key.casefold()


def one_form(names: list[str]) -> list[str]:
    """Distinct names, with those that Unicode counts as one text made alike. Others that are close get a warning."""
    forms: dict[str, str] = {}
    for name in sorted(names, key=len):
        forms.setdefault(normalize("NFC", name), name)
    alike = defaultdict(list)
    for name in forms.values():
        alike[label_key(name)].append(name)
    if close := [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]:
        warn(f"these differ only in case or spacing, and are kept as separate classes: {'; '.join(close[:5])}")
    return [forms[normalize("NFC", name)] for name in names]


def is_unsure_marker(name: str) -> bool:
    """Whether it is what people type where they cannot tell."""
    return bool(_UNSURE.fullmatch(" ".join(name.casefold().split())))


def marker_among(classes: Sequence[Any]) -> str | None:
    """A class that people or programs write for a missing label, if two other classes remain."""
    names = [str(name).strip() for name in classes]
    on_a_scale = any(re.fullmatch(r"-2([.,]0*)?", name) for name in names)  # Then -1 is a grade.
    markers = [
        name
        for name in names
        if is_unsure_marker(name) or (_MISSING.fullmatch(name) and not (on_a_scale and "-1" in name))
    ]
    return markers[0] if markers and len(names) - len(markers) >= 2 else None
