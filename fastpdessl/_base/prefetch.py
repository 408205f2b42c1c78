"""A hint to the processor, for kernels that know which scattered rows they will read next."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import INTERPRETED


def emit_prefetch(builder: Any, address: Any) -> None:
    small = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, small, small, small])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # To read, into every cache, as data.
    builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), small(0), small(3), small(1)])


def _typed(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(first, [arguments[1]]))

    return types.none(array, types.int64), emit


prefetch: Any = (lambda array, index: None) if INTERPRETED else intrinsic(_typed)
"""``prefetch(array, index)`` starts to load the entry at a flat index. An index out of range does no harm."""
