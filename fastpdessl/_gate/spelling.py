"""Names of classes that differ only in how they were typed."""

from collections import defaultdict
from unicodedata import normalize

from .._base.errors import warn


def spelling(name: str) -> str:
    """The name without its case, its spacing and its form in Unicode."""
    return " ".join(normalize("NFKC", name).casefold().split())


def one_form(names: list[str]) -> list[str]:
    """Distinct names, with those that Unicode counts as one text made alike. Others that are close get a warning."""
    forms: dict[str, str] = {}
    for name in sorted(names, key=len):
        forms.setdefault(normalize("NFC", name), name)
    alike = defaultdict(list)
    for name in forms.values():
        alike[spelling(name)].append(name)
    # Single letters are often classes in both cases.
    if close := [" and ".join(map(repr, group)) for key, group in alike.items() if len(group) > 1 and len(key) > 1]:
        warn(f"these differ only in case or spacing, and are kept as separate classes: {'; '.join(close[:5])}")
    return [forms[normalize("NFC", name)] for name in names]
