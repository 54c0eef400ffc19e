"""Kernels: plain loops that numba compiles, for the types that their annotations name.

A kernel is compiled, or read from the cache, as its file is imported, so nothing is ever compiled in flight.
Numba checks no bounds, so a kernel checks each index that comes from its input.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
from numba.extending import register_jitable

from tracker.data import Floats, Indices, Mask
from tracker.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

Vector = Annotated[Floats, numba.float64[:]]
Matrix = Annotated[Floats, numba.float64[:, :]]
Matrices = Annotated[Floats, numba.float64[:, :, :]]
Points = Annotated[Floats, numba.float32[:, :]]  # a row for each: x, y, z
PointValues = Annotated[Floats, numba.float32[:]]
PackedRows = Annotated[Floats, numba.float32[:, ::1]]  # contiguous, so that a loop can take several at once
PackedValues = Annotated[Floats, numba.float32[::1]]
Integers = Annotated[Indices, numba.int64[:]]
Flags = Annotated[Mask, numba.boolean[:]]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # a division by zero gives infinity or NaN
    "no_cfunc_wrapper": True,  # nothing calls a kernel from C, so that need not be compiled
}

before_compiling: list[Callable[[], None]] = []  # each is called for every kernel that the cache lacks


def kernel(function: Function) -> Function:
    """Its arguments are scalars, the array types above or others like them, and named tuples of those.

    An array inside a named tuple must be contiguous.
    """
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    dispatcher = numba.njit(**_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT, for a debugger
        return function
    dispatcher._cache = KernelCache(function, _OPTIONS, _announce)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def kernel_helper(function: Function) -> Function:
    """A function that kernels call. Called from Python, it stays plain Python."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def borrowing_helper(function: Function) -> Function:
    """A helper that makes no array and returns none, and so need not count references to those it is given.

    Across branches numba cannot prune the counting, which may then take ten times as long as the work.
    """
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def _announce() -> None:
    for listener in before_compiling:
        listener()


def _numba_type(hint: Any, in_tuple: bool = False) -> Any:
    if get_origin(hint) is Annotated:
        array = get_args(hint)[1]
        return array.copy(layout="C") if in_tuple else array  # numba does not convert a tuple's fields
    if hint in _SCALARS:
        return _SCALARS[hint]
    fields = [_numba_type(each, True) for each in get_type_hints(hint, include_extras=True).values()]
    return numba.types.BaseTuple.from_types(fields, hint)  # type: ignore[no-untyped-call]
