"""The kinds of value that an option takes: how each is checked, and how it is read from a command line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from .._base import scalars


@dataclass(frozen=True)
class Kind:
    name: str
    """The option's type, as a docstring gives it."""
    check: Callable[[Any, str], Any]
    """Takes the value and the option's name, and returns the clean value."""
    parse: Callable[[str], Any] = str
    choices: tuple[str, ...] | None = None
    metavar: str | None = None


def _parse_count(text: str) -> int:
    try:
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a whole number of at least 1")


def _parse_numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers with commas between") from None


def _parse_bounds(text: str) -> list[list[float]]:
    if len(values := _parse_numbers(text)) % 2:
        raise ValueError("give a low and a high for each axis, such as 0,1,-5,5")
    return [values[i : i + 2] for i in range(0, len(values), 2)]


def _parse_lengths(text: str) -> float | list[float]:
    return values[0] if len(values := _parse_numbers(text)) == 1 else values


def _positive_or_auto(value: Any, name: str) -> float | str:
    if not isinstance(value, str):
        return scalars.positive(value, name)
    if value != "auto":
        raise ValueError(f'{name} must be "auto" or a positive number, not {value!r}')
    return value


def _as_given(value: Any, name: str) -> Any:
    """An array's shape depends on the points, so it is checked when a method resolves its settings."""
    return value


def one_of(names: Any) -> Kind:
    """One of the strings in a Literal."""
    choices = get_args(names)
    return Kind(
        "{" + ", ".join(f'"{name}"' for name in choices) + "}",
        partial(scalars.choice, choices=choices),
        choices=choices,
    )


def function_or_one_of(names: Any) -> Kind:
    named = one_of(names)

    def check(value: Any, name: str) -> Any:
        return value if callable(value) else named.check(value, name)

    return Kind(f"{named.name} or callable", check, choices=named.choices)


COUNT = Kind("int", scalars.whole, _parse_count, metavar="N")
POSITIVE = Kind("float", scalars.positive, float)
POSITIVE_OR_AUTO = Kind('float or "auto"', _positive_or_auto, lambda text: text if text == "auto" else float(text))
EXPONENT = Kind("float", lambda value, _: scalars.exponent(value), float)
BOUNDS = Kind("array-like of shape (d, 2)", _as_given, _parse_bounds, metavar="LOW,HIGH,...")
LENGTHS = Kind("float or array-like", _as_given, _parse_lengths)
