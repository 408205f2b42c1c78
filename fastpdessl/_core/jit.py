"""Compile kernels with Numba, each for the signatures that its annotations declare, and keep a registry of them.

A parallel kernel releases the interpreter's lock, and runs once on each thread for that thread's chunk of its loop.
That compiles several times as fast as ``numba.prange``, and leaves no OpenMP threads to spin or to break a fork.
Sums go through a fixed number of partial sums, so no result depends on the number of threads.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from types import FunctionType, ModuleType
from typing import Any, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from . import cache
from .cache import Task, note_miss
from .once import cached_property
from .threads import run_chunks, threads
from .types import Chunk, Layout

Function = Callable[..., Any]

PARTS = 16
"""The number of partial sums."""
REGISTRY: list["Kernel"] = []
"""Every kernel of the modules that are loaded."""
UNDECLARED: list[str] = []
"""Calls that fitted no declared signature, and so were compiled on the spot. The tests fail if there are any."""

INTERPRETED: bool = vars(numba.config)["DISABLE_JIT"]
"""Under NUMBA_DISABLE_JIT, kernels run as plain Python, for debuggers and for coverage."""

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, Chunk: types.UniTuple(types.int64, 2)}
# Full fastmath would break the tests for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_HELPER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_VECTOR_SUMS = {"contract", "reassoc", "nsz"}
_CHUNKS_A_THREAD = 4  # On a large job, so that a thread that another program holds up delays little.


if hasattr(os, "register_at_fork"):  # A fork waits for any thread that is compiling, or the child never could.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def _chosen(kinds: dict[Any, Any], key: Any) -> Any:
    return kinds[key] if len(kinds) > 1 else next(iter(kinds.values()))


def _numba_types(annotation: Any) -> dict[Any, Any]:
    """The Numba types that an annotation allows, each under the dtype or the length that selects it."""
    if annotation in _SCALARS:
        return {None: _SCALARS[annotation]}
    if get_origin(annotation) is None:  # The annotation is a record.
        fields = list(map(_numba_types, annotation.__annotations__.values()))
        return {
            dtype: types.BaseTuple.from_types([_chosen(kinds, dtype) for kinds in fields], annotation)
            for dtype in max(fields, key=len)
        }
    _, choices, *written = get_args(annotation)
    if not isinstance(choices, Layout):
        return {length: types.UniTuple(types.int64, length) for length in choices}
    dtypes = map(np.dtype, choices.dtypes.split())
    return {dtype: types.Array(numba.from_dtype(dtype), choices.ndim, "C", readonly=not written) for dtype in dtypes}


def _read_only(field: Any) -> Any:
    if isinstance(field, np.ndarray):
        field = field.view(np.ndarray)
        field.flags.writeable = False
    return field


def _dispatcher(function: Function, name: str, options: dict[str, Any]) -> Any:
    """A dispatcher with cache files of its own, under ``name``, so that processes can compile side by side."""
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = name
    dispatcher: Any = numba.njit(**options)(twin)
    # With no writable folder, or a Numba whose private parts have changed, each process compiles anew.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        if cache.is_usable():
            dispatcher._cache = cache.sealed_cache(twin, note_miss)
    return dispatcher


class Kernel:
    """A compiled function. Each of its signatures is compiled, or loaded, when a call first needs it."""

    def __init__(self, function: Function, *, summing: bool = False) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._options = _OPTIONS | {"fastmath": _VECTOR_SUMS} if summing else _OPTIONS
        self._annotations = [kind for name, kind in function.__annotations__.items() if name != "return"]
        self._records = [i for i, kind in enumerate(self._annotations) if hasattr(kind, "_fields")]
        self._compiled: dict[tuple[Any, ...], Any] = {}
        REGISTRY.append(self)

    @cached_property
    def _choices(self) -> list[dict[Any, Any]]:
        return list(map(_numba_types, self._annotations))

    @cached_property
    def _varying(self) -> list[int]:
        return [i for i, choices in enumerate(self._choices) if len(choices) > 1]

    def variants(self) -> Iterator[tuple[Any, ...]]:
        """For each signature, the dtypes and lengths of the arguments that have a choice."""
        records = [place for place, i in enumerate(self._varying) if i in self._records]
        every = product(*(self._choices[i] for i in self._varying))
        return (variant for variant in every if len({variant[place] for place in records}) <= 1)

    def task(self, *variant: Any) -> Task:
        return self.function.__module__, self.function.__name__, variant

    def compile(self, variant: tuple[Any, ...]) -> Any:
        if INTERPRETED:  # Compiled code lets whole numbers wrap and floats overflow.
            return np.errstate(all="ignore")(self.function)
        chosen = dict(zip(self._varying, variant, strict=True))
        signature = tuple(_chosen(kinds, chosen.get(i)) for i, kinds in enumerate(self._choices))
        dispatcher = _dispatcher(self.function, "_".join([self.function.__name__, *map(str, variant)]), self._options)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return self._compiled.setdefault(variant, dispatcher)

    @cached_property
    def _for_any_types(self) -> Any:
        return numba.njit(**self._options)(self.function)

    def _bound(self, arguments: tuple[Any, ...]) -> tuple[Function, tuple[Any, ...]]:
        """The compiled function for these arguments, and the arguments as it takes them."""
        variant = tuple([getattr(arguments[i], "dtype", None) or len(arguments[i]) for i in self._varying])
        for i in self._records:
            arguments = (*arguments[:i], arguments[i]._make(map(_read_only, arguments[i])), *arguments[i + 1 :])
        return self._compiled.get(variant) or self.compile(variant), arguments

    def _run(self, compiled: Function, arguments: tuple[Any, ...]) -> Any:
        try:
            return compiled(*arguments)
        except TypeError:
            if INTERPRETED:
                raise
            UNDECLARED.append(f"{self.function.__name__}{tuple(map(numba.typeof, arguments))}")
            return self._for_any_types(*arguments)

    def __call__(self, *arguments: Any) -> Any:
        return self._run(*self._bound(arguments))


class ParallelKernel(Kernel):
    """A kernel that runs on several threads. Its function takes a ``Chunk`` first, which callers leave out."""

    def __init__(self, function: Function, over: str, grain: int, *, summing: bool) -> None:
        super().__init__(function, summing=summing)
        self._over = list(function.__annotations__).index(over) - 1
        self._grain = grain

    def on_one_thread(self, *arguments: Any) -> None:
        self._run(*self._bound(((0, 1), *arguments)))

    def __call__(self, *arguments: Any) -> None:
        over = arguments[self._over]
        grains = (over[0] if isinstance(over, tuple) else over).size // self._grain
        if grains < 2 or (count := threads()) == 1:
            return self.on_one_thread(*arguments)
        chunks = min(grains, count) if grains < 64 * count else _CHUNKS_A_THREAD * count
        compiled, (_, *rest) = self._bound(((0, 1), *arguments))
        return run_chunks(lambda chunk: self._run(compiled, ((chunk, chunks), *rest)), chunks)


def tasks_of(*modules: ModuleType) -> list[Task]:
    """The modules' kernels that have one signature."""
    kernels = [kernel for module in modules for kernel in REGISTRY if kernel.function.__module__ == module.__name__]
    return [kernel.task() for kernel in kernels if list(kernel.variants()) == [()]]


def serial(function: Function) -> Kernel:
    """A kernel that runs on one thread."""
    return Kernel(function)


def parallel(over: str, grain: int, *, summing: bool = False) -> Callable[[Function], ParallelKernel]:
    """A kernel that takes a thread for every ``grain`` entries of its argument ``over``, or of that record's first.

    A grain is about a tenth of a millisecond of work, which is what waking a thread and waiting for it can cost.
    With ``summing``, its sums may be reordered, so that they vectorise.
    """
    return partial(ParallelKernel, over=over, grain=grain, summing=summing)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(**_HELPER, forceinline=True)(function)


def inline_sum(function: Function) -> Function:
    """A helper whose sums may be reordered."""
    options: dict[str, Any] = _HELPER | {"fastmath": _VECTOR_SUMS}
    return numba.njit(**options)(function)


@inline
def chunk_of(count: int, chunk: Chunk) -> range:
    """One thread's chunk of range(count), in unsigned numbers."""
    return range(np.uint64(chunk[0] * count // chunk[1]), np.uint64((chunk[0] + 1) * count // chunk[1]))
