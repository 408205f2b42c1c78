"""The processor's instructions that Numba does not offer: arithmetic on vectors of floats, and prefetching.

Vectors are for loops that the compiler does not vectorise well by itself. A vector fills two of the processor's
registers, and has the precision of the array that it was loaded from. The operators +, -, * and / work lane by lane,
and repeat a number in every lane. Each function here is written in NumPy, which says what it does and runs under
NUMBA_DISABLE_JIT. In a kernel, the LLVM code above it takes its place.
"""

import math
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import INTERPRETED, inline
from .types import Array

F = TypeVar("F", bound=Callable[..., Any])

MOST_LANES = 32


def _has_avx512() -> bool:
    if (named := vars(numba.config)["CPU_FEATURES"]) is not None:
        return "+avx512f" in named
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot ask this processor.
        return False


_BYTES = 128 if _has_avx512() else 64
_DEGREES = {32: 5, 64: 10}  # The Taylor series of 2^x for |x| <= 1/2 is then off by 4e-6 and 3e-13 at most.
_FRACTION_BITS = {32: 23, 64: 52}


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * _BYTES // dtype.bitwidth
        self.floats = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.lanes)
        self.words = ir.VectorType(ir.IntType(dtype.bitwidth), self.lanes)
        self.fraction_bits = _FRACTION_BITS[dtype.bitwidth]
        self.bias = 2 ** (dtype.bitwidth - self.fraction_bits - 2) - 1
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.floats)


def _vector_of(kinds: tuple[Any, ...]) -> _Vector:
    return next(_Vector(kind.dtype) for kind in kinds if isinstance(kind, _Vector | types.Array))


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    """``emit`` gets the builder, the type of vector and the operands, which are vectors, but for an array and an index.

    Those two become the address of that vector of the array.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, operands = _vector_of(signature.args), []
        given = iter(zip(signature.args, arguments, strict=True))
        for kind, value in given:
            if isinstance(kind, types.Array):
                first = builder.bitcast(
                    context.make_array(kind)(context, builder, value).data, ir.PointerType(vector.floats)
                )
                index_kind, index = next(given, (types.int64, ir.IntType(64)(0)))
                value = builder.gep(first, [context.cast(builder, index, index_kind, types.int64)])
            elif kind != vector:
                number, small = context.cast(builder, value, kind, vector.dtype), ir.IntType(32)
                value = builder.insert_element(vector.floats(ir.Undefined), number, small(0))
                value = builder.shuffle_vector(value, value, ir.VectorType(small, vector.lanes)(None))
            operands.append(value)
        result = emit(builder, vector, *operands)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return lower


def _compiled_as(emit: Callable[..., Any], result: Any = None) -> Callable[[F], F]:
    """Give a function its compiled form, which returns a vector unless another type of ``result`` is named."""

    def register(function: F) -> F:
        typer = wraps(function)(lambda *kinds: result or _vector_of(kinds))
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(_lowered(emit))
        return function

    return register


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> _Vector | None:
        return _vector_of((a, b)) if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    type_callable(function)(lambda _: typer)
    lower = _lowered(lambda builder, _, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for kinds in [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]:
        lower_builtin(function, *kinds)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@_compiled_as(lambda builder, vector, _: ir.IntType(64)(vector.lanes), types.int64)
def lanes(array: Array) -> int:
    """The length of a vector of the array's precision. It divides ``MOST_LANES``."""
    return _BYTES // array.itemsize


@_compiled_as(lambda builder, vector, address: builder.load(address, align=4))
def load(array: Array, i: Any) -> Any:
    """The i-th vector of a contiguous array."""
    return array.reshape(-1, lanes(array))[i].copy()


@_compiled_as(lambda builder, vector, address, value: builder.store(value, address, align=4), types.none)
def store(array: Array, i: Any, value: Any) -> None:
    """Overwrite the i-th vector of a contiguous array."""
    array.reshape(-1, lanes(array))[i] = value


@_compiled_as(lambda builder, vector, _, value: value)
def like(vector: Any, number: Any) -> Any:
    """The number in every lane."""
    return np.full_like(vector, number)


def _emit_maximum(builder: Any, _: _Vector, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


@_compiled_as(_emit_maximum)
def maximum(a: Any, b: Any) -> Any:
    return np.where(b > a, b, a)


@_compiled_as(lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
def minimum(a: Any, b: Any) -> Any:
    return np.where(b < a, b, a)


@_compiled_as(lambda builder, vector, x, a, b: builder.select(builder.fcmp_ordered(">", a, b), x, vector.floats(None)))
def where_above(x: Any, a: Any, b: Any) -> Any:
    """x in the lanes where a > b, and 0 in the others."""
    return np.where(a > b, x, 0)


def _emit_above(builder: Any, vector: _Vector, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(vector.lanes)), ir.IntType(64))


@_compiled_as(_emit_above, types.int64)
def above(a: Any, b: Any) -> int:
    """A number with a bit set for each lane where a > b."""
    return sum(1 << int(lane) for lane in np.flatnonzero(a > b))


def _series(builder: Any, vector: _Vector, x: Any, coefficients: list[float]) -> Any:
    *terms, total = map(vector.floats, coefficients)
    for term in reversed(terms):
        total = builder.fadd(builder.fmul(total, x, flags=["contract"]), term, flags=["contract"])
    return total


def _emit_exp2(builder: Any, vector: _Vector, x: Any, degree: int = 0) -> Any:
    """2^x = 2^k 2^(x - k), for the nearest whole k. A large addend rounds x, and leaves k + bias in the last bits."""
    x = _emit_maximum(builder, vector, x, vector.floats(float(-vector.bias)))
    addend = vector.floats(1.5 * 2.0**vector.fraction_bits + vector.bias)
    rounded = builder.fadd(x, addend)
    taylor = [math.log(2) ** k / math.factorial(k) for k in range((degree or _DEGREES[vector.dtype.bitwidth]) + 1)]
    series = _series(builder, vector, builder.fsub(x, builder.fsub(rounded, addend)), taylor)
    scale = builder.shl(builder.bitcast(rounded, vector.words), vector.words(vector.fraction_bits))
    return builder.fmul(series, builder.bitcast(scale, vector.floats))


@_compiled_as(_emit_exp2)
def exp2(x: Any) -> Any:
    """2^x, which must not overflow. It is 0 well within the subnormal numbers."""
    return np.where(x < np.finfo(x.dtype).minexp - 0.5, 0, np.exp2(x))


def _emit_floor_log2(builder: Any, vector: _Vector, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, vector.words), vector.words(vector.fraction_bits))
    return builder.sitofp(builder.sub(biased, vector.words(vector.bias)), vector.floats)


@_compiled_as(_emit_floor_log2)
def floor_log2(x: Any) -> Any:
    """The exponent of x >= 0. For 0 and the subnormal numbers it is one below the least."""
    return (np.frexp(np.maximum(x, np.finfo(x.dtype).tiny / 2))[1] - 1).astype(x.dtype)


def _emit_power(builder: Any, vector: _Vector, x: Any, exponent: Any) -> Any:
    """x = 2^k m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). The two series are exact to rounding."""
    one, shift = vector.floats(1.0), vector.words(vector.fraction_bits)
    biased = builder.lshr(builder.bitcast(builder.fmul(x, vector.floats(2**0.5)), vector.words), shift)
    k = builder.sub(biased, vector.words(vector.bias))
    m = builder.bitcast(builder.sub(builder.bitcast(x, vector.words), builder.shl(k, shift)), vector.floats)
    t = builder.fdiv(builder.fsub(m, one), builder.fadd(m, one))
    log = builder.fmul(t, _series(builder, vector, builder.fmul(t, t), [2 / math.log(2) / j for j in range(1, 21, 2)]))
    return _emit_exp2(builder, vector, builder.fmul(exponent, builder.fadd(builder.sitofp(k, vector.floats), log)), 12)


@_compiled_as(_emit_power)
def power(x: Any, exponent: Any) -> Any:
    """x^exponent, for a normal x > 0."""
    return x**exponent


def _emit_sqrt(builder: Any, vector: _Vector, x: Any) -> Any:
    name, kind = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}", ir.FunctionType(vector.floats, [vector.floats])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


@_compiled_as(_emit_sqrt)
def sqrt(x: Any) -> Any:
    return np.sqrt(x)


def first_lane(bits: int) -> int:
    """The place of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


type_callable(first_lane)(lambda _: lambda bits: types.int64)
lower_builtin(first_lane, types.int64)(lambda _, builder, __, given: builder.cttz(given[0], cgutils.true_bit))


def aligned(spare: Array) -> Array:
    """An array with one row fewer, in the same memory, that starts on a cache line. A row is a vector or more."""
    first = -spare.ctypes.data % 64 // spare.itemsize
    return spare.ravel()[first:][: spare[1:].size].reshape(spare[1:].shape)


def _lower_aligned(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Numba would take a third of a second to compile the slices and the reshaping above."""
    array, word = context.make_array(signature.return_type)(context, builder, arguments[0]), ir.IntType(64)
    address = builder.and_(builder.add(builder.ptrtoint(array.data, word), word(63)), word(-64))
    rows, width = cgutils.unpack_tuple(builder, array.shape)
    array.data, array.nitems = builder.inttoptr(address, array.data.type), builder.sub(array.nitems, width)
    array.shape = builder.insert_value(array.shape, builder.sub(rows, word(1)), 0)
    return impl_ret_borrowed(context, builder, signature.return_type, array._getvalue())


type_callable(aligned)(lambda _: lambda spare: spare)
lower_builtin(aligned, types.Array)(_lower_aligned)


@inline
def vectors(count: int, example: Array) -> Array:
    """An empty (count, lanes) array of the example's precision, whose rows start on cache lines."""
    return aligned(np.empty((count + 1, lanes(example)), example.dtype))


def emit_prefetch(builder: Any, address: Any) -> None:
    small = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, small, small, small])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # To read, into every cache, as data.
    builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), small(0), small(3), small(1)])


def _typed_prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(first, [arguments[1]]))

    return types.none(array, types.int64), emit


prefetch: Any = (lambda array, index: None) if INTERPRETED else intrinsic(_typed_prefetch)
"""``prefetch(array, index)`` starts to load the entry at a flat index. An index out of range does no harm."""
