"""Type names used across the package."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = Any  # Importing NumPy would slow `fastpdessl --help`.
DensityFunction = Callable[[Array], Array]
Eta = str | Callable[[Array], Array]
Points = Any
"""(n, d) points for a search: a frozen float32 or float64 array, or a CSR matrix whose rows have length 1."""
Report = dict[str, Any]
State = dict[str, Any]
"""What a saved model keeps of one part: arrays, JSON values and other parts. ``restore(**state)`` rebuilds it."""
