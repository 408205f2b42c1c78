"""The package's warnings and errors, and words for them."""

import sys
import warnings
from typing import Any


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it met its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)  # A solve in this block would raise it.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first caller outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastpdessl."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def name_rows(rows: Any, noun: str = "row") -> str:
    """'row 3', or 'rows 3, 5, ... (40 in all)'."""
    listed = ", ".join(str(row) for row in rows[:8])
    if len(rows) == 1:
        return f"{noun} {listed}"
    return f"{noun}s {listed}" + (f", ... ({len(rows)} in all)" if len(rows) > 8 else "")
