"""Conjugate gradients for many right-hand sides, with one pass over the matrix for all of them in each step.

The pass is bound by fetching scattered rows of the search directions, so those are rounded to float32. Both x and
the residual follow the rounded direction, so the rounding costs no accuracy.
"""

from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse import csr_matrix

from .._base.arrays import Float1D, Float2D, Index1D, Out, Share, Single2D, Static, static
from .._base.jit import INTERPRETED, parallel, share_of
from .._base.simd import emit_prefetch
from .._base.types import Array
from .cg import raw

_PARTS = 16
_AHEAD = 32  # Entries between asking for a row and using it.
_WIDTHS = (4, 16)  # Blocks have only these widths, since each is compiled anew.
MAX_COLUMNS = _WIDTHS[-1]


def _emit_row_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """``out[row] = data[first:stop] @ x[indices[first:stop]]``, in one vector as long as ``width``.

    Numba's vectoriser leaves so short a loop alone.
    """
    indices, data, x, out = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:4], arguments, strict=False)
    )
    first, stop, row, _ = arguments[4:]
    width = len(signature.args[-1])
    whole = ir.IntType(64)
    small = ir.IntType(32)
    singles, doubles = ir.VectorType(ir.FloatType(), width), ir.VectorType(ir.DoubleType(), width)

    def row_of(array: Any, number: Any, kind: Any) -> Any:
        return builder.bitcast(builder.gep(array, [builder.mul(number, whole(width))]), kind.as_pointer())

    def column_at(slot: Any) -> Any:
        return builder.zext(builder.load(builder.gep(indices, [slot])), whole)

    entries_in_all = context.make_array(signature.args[0])(context, builder, arguments[0]).nitems
    total = cgutils.alloca_once_value(builder, doubles([0.0] * width))
    with cgutils.for_range(builder, stop, first) as loop:
        later = builder.add(loop.index, whole(_AHEAD))
        later = builder.select(builder.icmp_signed("<", later, entries_in_all), later, loop.index)
        emit_prefetch(builder, row_of(x, column_at(later), singles))
        entry = builder.insert_element(doubles(ir.Undefined), builder.load(builder.gep(data, [loop.index])), whole(0))
        entries = builder.shuffle_vector(entry, entry, ir.VectorType(small, width)([0] * width))
        terms = builder.fmul(
            entries,
            builder.fpext(builder.load(row_of(x, column_at(loop.index), singles), align=4), doubles),
            flags=["contract"],
        )
        builder.store(builder.fadd(builder.load(total), terms, flags=["contract"]), total)
    builder.store(builder.load(total), row_of(out, row, doubles), align=8)


def _typed_row_product(
    _: Any, indices: Any, data: Any, x: Any, out: Any, first: Any, stop: Any, row: Any, width: Any
) -> Any:
    return types.none(indices, data, x, out, types.int64, types.int64, types.int64, width), _emit_row_product


def _plain_row_product(
    indices: Array, data: Array, x: Array, out: Array, first: int, stop: int, row: int, _: Any
) -> None:
    out[row] = data[first:stop] @ x[indices[first:stop]]


_row_product: Any = _plain_row_product if INTERPRETED else intrinsic(_typed_row_product)


@parallel("out", 20_000)
def multiply(
    share: Share, indptr: Index1D, indices: Index1D, data: Float1D, diagonal: Float1D, x: Single2D, out: Out[Float2D],
    sums: Out[Float2D], width: Annotated[Static, _WIDTHS],
) -> None:  # fmt: skip
    """out = (diagonal - W) x, for a CSR W and (n, width) x. The zeroed (parts, width) ``sums`` get those of x . out."""
    for part in share_of(_PARTS, share):
        for row in share_of(len(x), (np.int64(part), _PARTS)):
            _row_product(indices, data, x, out, indptr[row], indptr[row + np.uint64(1)], row, width)
            for lane in range(len(width)):
                out[row, lane] = diagonal[row] * x[row, lane] - out[row, lane]
                sums[part, lane] += x[row, lane] * out[row, lane]


@parallel("x", 50_000)
def step(
    share: Share,
    alpha: Float1D,
    direction: Single2D,
    image: Float2D,
    inverse: Float1D,
    x: Out[Float2D],
    r: Out[Float2D],
    sums: Out[Float2D],
) -> None:
    """x += alpha direction, and r -= alpha image. The zeroed ``sums`` get partial sums of r . r / diagonal."""
    for part in share_of(_PARTS, share):
        for row in share_of(len(x), (np.int64(part), _PARTS)):
            for lane in range(len(alpha)):
                x[row, lane] += alpha[lane] * direction[row, lane]
                rest = r[row, lane] - alpha[lane] * image[row, lane]
                r[row, lane] = rest
                sums[part, lane] += rest * rest * inverse[row]


@parallel("r", 100_000)
def new_direction(share: Share, beta: Float1D, r: Float2D, inverse: Float1D, direction: Out[Single2D]) -> None:
    """direction = inverse r + beta direction, for (n, lanes) arrays, with ``inverse`` by row and ``beta`` by lane."""
    for row in share_of(len(r), share):
        for lane in range(len(beta)):
            direction[row, lane] = r[row, lane] * inverse[row] + beta[lane] * direction[row, lane]


def solve_columns(w: csr_matrix, diagonal: Array, rhs: Array, rtol: float, limit: int) -> tuple[Array, float, int]:
    """Solve (diagonal - W) x = rhs by Jacobi-preconditioned CG. Returns x, the largest relative residual, the steps."""
    n, columns = rhs.shape
    width = next(width for width in _WIDTHS if width >= columns)
    x, r, image = np.zeros((3, n, width))
    padded = np.zeros(n * width + 16, np.float32)
    direction = padded[-padded.ctypes.data % 64 // 4 :][: n * width].reshape(n, width)  # Rows fill whole cache lines.
    units = np.maximum(np.abs(rhs / diagonal[:, None]).max(axis=0), 1e-300)  # Keeps directions in float32's range.
    r[:, :columns] = rhs / units
    inverse = 1 / diagonal
    size = np.einsum("ij,ij,i->j", r, r, inverse)
    start = np.maximum(size, 1e-300)
    before = np.full_like(size, np.inf)
    steps = 0
    while (residual := float(np.sqrt((size / start).max()))) > rtol and steps < limit:
        steps += 1
        new_direction(size / np.maximum(before, 1e-300), r, inverse, direction)
        curvatures, sizes = np.zeros((2, _PARTS, width))
        multiply(*raw(w), diagonal, direction, image, curvatures, static(width))
        step(size / np.maximum(curvatures.sum(axis=0), 1e-300), direction, image, inverse, x, r, sizes)
        before = size
        size = sizes.sum(axis=0)
    return (x[:, :columns] + r[:, :columns] * inverse[:, None]) * units, residual, steps
