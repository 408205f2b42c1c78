"""Type names used across the package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
DensityFunction = Callable[[Array], Array]
Report = dict[str, Any]

# A tuple whose length is all that matters. Numba knows that length when it compiles, so loops over it unroll.
Static = tuple[int, ...]


def static(length: int) -> Static:
    return (0,) * length
