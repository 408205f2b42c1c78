"""Type names, and the types of a kernel's arguments. Those are its signature, so its variants are finite and known.

Every array is C-ordered, and is read-only in the kernel unless it is marked ``Out``. Where a type lists several
choices, each is compiled on its own. A record is a named tuple of such types. If its fields have a choice, it has a
``dtype`` that makes the choice for all of them, and all the records of one call have the same.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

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
T = TypeVar("T")


class Layout(NamedTuple):
    ndim: int
    dtypes: str
    """NumPy's names, with spaces between."""


Out = Annotated[T, "written"]

Float1D = Annotated[Array, Layout(1, "float64")]
Float2D = Annotated[Array, Layout(2, "float64")]
Float3D = Annotated[Array, Layout(3, "float64")]
Float4D = Annotated[Array, Layout(4, "float64")]
Single1D = Annotated[Array, Layout(1, "float32")]
Single2D = Annotated[Array, Layout(2, "float32")]
Real1D = Annotated[Array, Layout(1, "float32 float64")]
Real2D = Annotated[Array, Layout(2, "float32 float64")]
Real3D = Annotated[Array, Layout(3, "float32 float64")]
Long1D = Annotated[Array, Layout(1, "int64")]
Long2D = Annotated[Array, Layout(2, "int64")]
Long3D = Annotated[Array, Layout(3, "int64")]
Int1D = Annotated[Array, Layout(1, "int32")]
Int2D = Annotated[Array, Layout(2, "int32")]
# Unsigned indices spare a kernel the test for a negative one, which would stop its loops from vectorising.
Index1D = Annotated[Array, Layout(1, "uint32")]
Index2D = Annotated[Array, Layout(2, "uint32")]
Word1D = Annotated[Array, Layout(1, "uint64")]
Word2D = Annotated[Array, Layout(2, "uint64")]
Short1D = Annotated[Array, Layout(1, "uint16")]
Short2D = Annotated[Array, Layout(2, "uint16")]
Byte1D = Annotated[Array, Layout(1, "uint8")]
Byte2D = Annotated[Array, Layout(2, "uint8")]
Mask1D = Annotated[Array, Layout(1, "bool")]

Static = tuple[int, ...]
"""A tuple whose length is all that matters. Numba knows that length when it compiles, so loops over it unroll."""
Axes = Annotated[Static, (1, 2, 3)]

Chunk = tuple[int, int]
"""(i, count): a parallel kernel is called once for each of ``count`` chunks of its loop."""


def static(length: int) -> Static:
    return (0,) * length
