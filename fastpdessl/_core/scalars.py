"""Checks of single numbers and names."""

import math
import numbers
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any


def shown(value: Any) -> str:
    """A value as a message may quote it."""
    if shape := getattr(value, "shape", None):
        return f"an array of shape {shape}"
    return (
        f"a {type(value).__name__} of {len(value):,} items"
        if isinstance(value, list | tuple) and len(value) > 8
        else f"{value!r:.80}"
    )


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {shown(value)}")
    return float(value)


def whole(value: Any, name: str, low: int = 1, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, not {shown(value)}")
    return int(value)


def hint(word: Any, choices: Collection[str]) -> str:
    """'; did you mean X?' if the word is close to one of the choices."""
    return "".join(f"; did you mean {match}?" for match in get_close_matches(str(word).lower(), choices, 1, 0.7))


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {shown(value)}{hint(value, choices)}"
        )
    return value


def exponent(p: Any) -> float:
    if not 1 < positive(p, "p") <= 50:
        raise ValueError(f"p must satisfy 1 < p <= 50, not {p}")
    return float(p)
