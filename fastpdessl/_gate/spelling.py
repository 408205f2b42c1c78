"""Names of classes that differ only in how they were typed."""

import re
from collections import defaultdict
from unicodedata import normalize

from .._base.errors import warn

_SHRUG = re.compile(
    r"\?+|(skip(ped)?|unsure|not sure|unclear|uncertain|(don.?t|do not) know|(can.?t|cannot) tell|no idea|idk|tbd"
    r"|to ?do|unlabell?ed|no label|#?n/a)[.?!]*"
)


def spelling(name: str) -> str:
    """The name without its case, its spacing and its form in Unicode."""
    return " ".join(normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    """The spelling without a stray mark at its end, or the zeros that a spreadsheet drops from a number."""
    name = spelling(name)
    if re.fullmatch(r"\d+([.,]\d+)?", name):
        return re.sub(r"^0+(?=\d)|(?:[.,]|(?<=[.,]\d)|(?<=[.,]\d\d))0+$", "", name)
    return name.rstrip(".,;:!") or name


def one_form(names: list[str]) -> list[str]:
    """Distinct names, with those that Unicode counts as one text made alike. Others that are close get a warning."""
    forms: dict[str, str] = {}
    for name in sorted(names, key=len):
        forms.setdefault(normalize("NFC", name), name)
    alike = defaultdict(list)
    for name in forms.values():
        alike[_bare(name)].append(name)
    # Single letters are often classes in both cases.
    if close := [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1 < max(map(len, group))]:
        ways = "case or spacing, a last mark, or zeros"
        warn(f"these differ only in {ways}, and are kept as separate classes: {'; '.join(close[:5])}")
    return [forms[normalize("NFC", name)] for name in names]


def is_shrug(name: str) -> bool:
    """Whether it is what people type where they cannot tell."""
    return bool(_SHRUG.fullmatch(spelling(name)))


def warn_of_shrugs(names: list[str], advice: str) -> None:
    if shrugs := list(filter(is_shrug, names)):
        warn(f"{', '.join(map(repr, shrugs))} is kept as a class; if it stands for no label, {advice}")
