"""Conjugate gradients for many right-hand sides, with one pass over the matrix for all of them in each step.

The pass is bound by fetching scattered rows of the search directions, so those are rounded to float32. Both x and
the residual follow the rounded direction, so the rounding costs no accuracy.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse import csr_matrix

from .._base.jit import inline, parallel, prange
from .._base.prefetch import emit_prefetch
from .._base.types import Array, Static, static
from .cg import raw

_PARTS = 16
_AHEAD = 32  # Entries between asking for a row and using it.
_WIDTHS = (4, 16)  # Each compiles anew.
MAX_COLUMNS = _WIDTHS[-1]


@inline
def _span(part: int, count: int) -> range:
    return range(np.uint64(part * count // _PARTS), np.uint64((part + 1) * count // _PARTS))


def _emit_row_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """``out[row] = data[first:stop] @ x[indices[first:stop]]``, in one vector as long as ``width``.

    Numba's vectoriser leaves so short a loop alone.
    """
    indices, data, x, out = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:4], arguments, strict=False)
    )
    first, stop, row, _ = arguments[4:]
    width, whole, small = len(signature.args[-1]), ir.IntType(64), ir.IntType(32)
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


@intrinsic
def _row_product(_: Any, indices: Any, data: Any, x: Any, out: Any, first: Any, stop: Any, row: Any, width: Any) -> Any:
    return types.none(indices, data, x, out, types.int64, types.int64, types.int64, width), _emit_row_product


@parallel
def multiply(indptr: Array, indices: Array, data: Array, x: Array, out: Array, sums: Array, width: Static) -> None:
    """out = A x, where x is float32 with ``width`` columns. ``sums`` gets partial sums of x . out."""
    for part in prange(_PARTS):
        total = np.zeros(len(width))
        for row in _span(part, len(x)):
            _row_product(indices, data, x, out, indptr[row], indptr[row + np.uint64(1)], row, width)  # type: ignore[call-arg]
            for lane in range(len(width)):
                total[lane] += x[row, lane] * out[row, lane]
        for lane in range(len(width)):
            sums[part, lane] = total[lane]


@parallel
def step(alpha: Array, direction: Array, image: Array, inverse: Array, x: Array, r: Array, sums: Array) -> None:
    """Move x and r. ``sums`` gets partial sums of r . r / diagonal."""
    for part in prange(_PARTS):
        total = np.zeros(len(alpha))
        for row in _span(part, len(x)):
            for lane in range(len(alpha)):
                x[row, lane] += alpha[lane] * direction[row, lane]
                rest = r[row, lane] - alpha[lane] * image[row, lane]
                r[row, lane] = rest
                total[lane] += rest * rest * inverse[row]
        for lane in range(len(total)):
            sums[part, lane] = total[lane]


@parallel
def turn(beta: Array, r: Array, inverse: Array, direction: Array) -> None:
    for row in prange(len(r)):
        for lane in range(len(beta)):
            direction[row, lane] = r[row, lane] * inverse[row] + beta[lane] * direction[row, lane]


def solve_columns(matrix: csr_matrix, diagonal: Array, rhs: Array, rtol: float, limit: int) -> tuple[Array, float, int]:
    """Solve A x = rhs, preconditioned by the diagonal. Returns x, the largest relative residual, and the steps."""
    n, columns = rhs.shape
    width = next(width for width in _WIDTHS if width >= columns)
    (x, r, image), padded = np.zeros((3, n, width)), np.zeros(n * width + 16, np.float32)
    direction = padded[-padded.ctypes.data % 64 // 4 :][: n * width].reshape(n, width)  # Rows fill whole cache lines.
    units = np.maximum(np.abs(rhs / diagonal[:, None]).max(axis=0), 1e-300)  # Keeps directions in float32's range.
    r[:, :columns], inverse, sums = rhs / units, 1 / diagonal, np.empty((_PARTS, x.shape[1]))
    size = np.einsum("ij,ij,i->j", r, r, inverse)
    start, before, steps = np.maximum(size, 1e-300), np.full_like(size, np.inf), 0
    while (residual := float(np.sqrt((size / start).max()))) > rtol and steps < limit:
        steps += 1
        turn(size / np.maximum(before, 1e-300), r, inverse, direction)
        multiply(*raw(matrix), direction, image, sums, static(width))
        step(size / np.maximum(sums.sum(axis=0), 1e-300), direction, image, inverse, x, r, sums)
        before, size = size, sums.sum(axis=0)
    return (x[:, :columns] + r[:, :columns] * inverse[:, None]) * units, residual, steps
