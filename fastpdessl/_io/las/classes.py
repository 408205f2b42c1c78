"""The names of the standard classes, from the ASPRS LAS 1.4 specification."""

import itertools
import json
import re
import struct
from contextlib import suppress
from itertools import chain
from pathlib import Path

from ..folder import files_below
from .layout import CLASS_NAMES, Layout

_STANDARD = {
    0: ("never classified", "created never classified"), 1: ("unclassified", "unassigned"), 2: ("ground",),
    3: ("low vegetation",), 4: ("medium vegetation",), 5: ("high vegetation",), 6: ("building",),
    7: ("low point", "low point noise", "low noise", "noise"), 8: ("model key point",), 9: ("water",), 10: ("rail",),
    11: ("road surface", "road"), 12: ("overlap",), 13: ("wire guard", "wire guard shield"),
    14: ("wire conductor", "wire conductor phase"), 15: ("transmission tower",),
    16: ("wire structure connector",), 17: ("bridge deck", "bridge"), 18: ("high noise",), 19: ("overhead structure",),
    20: ("ignored ground",), 21: ("snow",), 22: ("temporal exclusion",),
}  # fmt: skip
_CODES = {name: code for code, names in _STANDARD.items() for name in names}
_FIRST_FREE = 64  # The specification leaves these to users.


def class_codes(names: list[str], highest: int, earlier: dict[str, int]) -> tuple[list[int], list[str]]:
    """A code for each name, and the names that are not standard. Free codes stay within ``highest`` if they can.

    A name keeps its ``earlier`` free code, and no new name takes the code of one that has gone.
    """
    words = [" ".join(re.findall(r"[^\W_]+", name.casefold())) for name in names]
    known = [
        int(name) if re.fullmatch("0|[1-9][0-9]{0,8}", name) else _CODES.get(word, _CODES.get(word.removesuffix("s")))
        for name, word in zip(names, words, strict=True)
    ]
    known = [None if code in known[:i] else code for i, code in enumerate(known)]  # Classes must stay distinct.
    reserved = range(highest, max(_STANDARD), -1) if highest < _FIRST_FREE else ()
    kept = {name: code for name, code in earlier.items() if code not in known and max(_STANDARD) < code <= highest}
    taken = {*known, *kept.values()}
    free = (code for code in chain(reserved, itertools.count(_FIRST_FREE)) if code not in taken)
    others = [name for name, code in zip(names, known, strict=True) if code is None]
    codes = [kept.get(name) or next(free) if code is None else code for name, code in zip(names, known, strict=True)]
    return codes, others


def stated_codes(path: Path) -> dict[str, int]:
    """The classes' codes that an earlier run has written into a file, or into the first file of a folder."""
    files = [path / name for name in files_below(path, (".las", ".laz"), (".",))] if path.is_dir() else [path]
    with suppress(OSError, ValueError, IndexError, AttributeError, struct.error):
        codes = json.loads(Layout.of(files[0]).find(CLASS_NAMES)[-1])
        return {
            name: code
            for name, code in codes.items()
            if isinstance(code, int) and list(codes.values()).count(code) == 1
        }
    return {}
