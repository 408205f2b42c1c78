"""Conjugate gradients for many right-hand sides, with one pass over the matrix for all of them in each step.

The matrix is A = D - W, and its diagonal D is the preconditioner, so z = r / D. Each column takes the usual step:

    beta = r.z / (the last r.z),    p = z + beta p,    alpha = r.z / p.Ap,    x += alpha p,    r -= alpha Ap.

The pass is bound by fetching scattered rows of p, so p is rounded to float32. Both x and r follow the rounded p, so
the rounding costs no accuracy.
"""

from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse import csr_matrix

from .._core.jit import INTERPRETED, PARTS, chunk_of, parallel
from .._core.simd import emit_prefetch
from .._core.types import Array, Chunk, Float1D, Float2D, Index1D, Out, Single2D, Static, static
from .cg import raw

_AHEAD = 32  # Entries between asking for a row and using it.
_WIDTHS = (4, 16)  # Blocks have only these widths, since each is compiled anew.
MAX_COLUMNS = _WIDTHS[-1]


def _plain_row_product(indices: Array, data: Array, p: Array, Wp: Array, first: int, stop: int, i: int, _: Any) -> None:
    """(W p)_i = the sum over j of W_ij p_j, for the row of a CSR matrix from ``first`` to ``stop``."""
    Wp[i] = data[first:stop] @ p[indices[first:stop]]


def _emit_row_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """LLVM code for ``_plain_row_product``, with the sum in one vector. Numba does not vectorise so short a loop."""
    arrays = [context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(4)]
    indices, data, p, Wp = (array.data for array in arrays)
    first, stop, i, _ = arguments[4:]
    width, int64, int32 = len(signature.args[-1]), ir.IntType(64), ir.IntType(32)
    singles, doubles = ir.VectorType(ir.FloatType(), width), ir.VectorType(ir.DoubleType(), width)

    def row_of(array: Any, number: Any, kind: Any) -> Any:
        return builder.bitcast(builder.gep(array, [builder.mul(number, int64(width))]), kind.as_pointer())

    def p_j(slot: Any) -> Any:
        """The address of p[indices[slot]]."""
        return row_of(p, builder.zext(builder.load(builder.gep(indices, [slot])), int64), singles)

    def W_ij(slot: Any) -> Any:
        """data[slot], in every lane."""
        entry = builder.insert_element(doubles(ir.Undefined), builder.load(builder.gep(data, [slot])), int64(0))
        return builder.shuffle_vector(entry, entry, ir.VectorType(int32, width)([0] * width))

    total = cgutils.alloca_once_value(builder, doubles([0.0] * width))
    with cgutils.for_range(builder, stop, first) as loop:
        slot, later = loop.index, builder.add(loop.index, int64(_AHEAD))
        emit_prefetch(builder, p_j(builder.select(builder.icmp_signed("<", later, arrays[0].nitems), later, slot)))
        term = builder.fmul(W_ij(slot), builder.fpext(builder.load(p_j(slot), align=4), doubles), flags=["contract"])
        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    builder.store(builder.load(total), row_of(Wp, i, doubles), align=8)


def _typed_row_product(
    _: Any, indices: Any, data: Any, p: Any, Wp: Any, first: Any, stop: Any, i: Any, width: Any
) -> Any:
    return types.none(indices, data, p, Wp, types.int64, types.int64, types.int64, width), _emit_row_product


_row_product: Any = _plain_row_product if INTERPRETED else intrinsic(_typed_row_product)


@parallel("Ap", 20_000)
def multiply(
    chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, D: Float1D, p: Single2D, Ap: Out[Float2D],
    pAp: Out[Float2D], width: Annotated[Static, _WIDTHS],
) -> None:  # fmt: skip
    """Ap = (D - W) p, for a CSR W and an (n, width) p. The zeroed (parts, width) ``pAp`` gets partial sums of p.Ap."""
    for part in chunk_of(PARTS, chunk):
        for i in chunk_of(len(p), (np.int64(part), PARTS)):
            _row_product(indices, data, p, Ap, indptr[i], indptr[i + np.uint64(1)], i, width)
            for c in range(len(width)):
                Ap[i, c] = D[i] * p[i, c] - Ap[i, c]
                pAp[part, c] += p[i, c] * Ap[i, c]


@parallel("x", 50_000)
def step(
    chunk: Chunk, alpha: Float1D, p: Single2D, Ap: Float2D, D_inverse: Float1D, x: Out[Float2D], r: Out[Float2D],
    rz: Out[Float2D],
) -> None:  # fmt: skip
    """x += alpha p, and r -= alpha Ap, with an alpha for each column. The zeroed ``rz`` gets partial sums of r.z."""
    for part in chunk_of(PARTS, chunk):
        for i in chunk_of(len(x), (np.int64(part), PARTS)):
            for c in range(len(alpha)):
                x[i, c] += alpha[c] * p[i, c]
                r[i, c] = r_ic = r[i, c] - alpha[c] * Ap[i, c]
                rz[part, c] += r_ic * r_ic * D_inverse[i]


@parallel("r", 100_000)
def new_direction(chunk: Chunk, beta: Float1D, r: Float2D, D_inverse: Float1D, p: Out[Single2D]) -> None:
    """p = z + beta p, for (n, width) arrays and a beta for each column."""
    for i in chunk_of(len(r), chunk):
        for c in range(len(beta)):
            p[i, c] = r[i, c] * D_inverse[i] + beta[c] * p[i, c]


def solve_columns(W: csr_matrix, D: Array, b: Array, rtol: float, limit: int) -> tuple[Array, float, int]:
    """Solve (D - W) x = b, for an (n, columns) b. Returns x, the largest sqrt(r.z / r0.z0), and the steps."""
    n, columns = b.shape
    width = next(width for width in _WIDTHS if width >= columns)
    x, r, Ap = np.zeros((3, n, width))
    padded = np.zeros(n * width + 16, np.float32)
    p = padded[-padded.ctypes.data % 64 // 4 :][: n * width].reshape(n, width)  # Its rows fill whole cache lines.
    units = np.maximum(np.abs(b / D[:, None]).max(axis=0), 1e-300)  # These keep p within float32's range.
    r[:, :columns] = b / units
    D_inverse = 1 / D
    rz = np.einsum("ij,ij,i->j", r, r, D_inverse)
    first_rz, last_rz = np.maximum(rz, 1e-300), np.full_like(rz, np.inf)
    steps = 0
    while (residual := float(np.sqrt((rz / first_rz).max()))) > rtol and steps < limit:
        steps += 1
        pAp_parts, rz_parts = np.zeros((2, PARTS, width))
        beta = rz / np.maximum(last_rz, 1e-300)
        new_direction(beta, r, D_inverse, p)
        multiply(*raw(W), D, p, Ap, pAp_parts, static(width))
        alpha = rz / np.maximum(pAp_parts.sum(axis=0), 1e-300)
        step(alpha, p, Ap, D_inverse, x, r, rz_parts)
        last_rz, rz = rz, rz_parts.sum(axis=0)
    z = r[:, :columns] * D_inverse[:, None]  # Adding it is a last Jacobi step, which needs no product.
    return (x[:, :columns] + z) * units, residual, steps
