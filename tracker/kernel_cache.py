"""Keeps compiled kernels between runs, in numba's folders.

Numba's own cache misses a change in another file, hands unchecked code to a run that asks for bounds checks,
fails on a damaged file, and refuses a folder that it cannot write to. Here an entry is used only if its
checksum matches both its bytes and all that the kernel was built from. Anything else is a miss.
"""

import hashlib
import inspect
import pickle
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.runtime.nrt import rtsys

_LIBRARIES = ("numba", "numpy", "math")  # their versions stand for their contents

unsaved: list[str] = []  # the cause, for each kernel that no folder would take


class KernelCache:
    """Takes the place of a numba dispatcher's cache."""

    def __init__(self, function: Any, options: dict[str, str], on_miss: Callable[[], None]) -> None:
        self._on_miss = on_miss
        python = platform.python_version()
        checks = "checked" if config.BOUNDSCHECK else "plain"  # type: ignore[attr-defined]
        self._name = f"{function.__module__}.{function.__name__}.{checks}.py{python}"
        versions = python, numba.__version__, np.__version__
        self._recipe = repr([versions, checks, options, *_ingredients(function, set())])
        places: list[Any] = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if config.CACHE_DIR:  # type: ignore[attr-defined]
            places = [caching.UserProvidedCacheLocator]
        self._folders = [place(function, inspect.getfile(function)) for place in places]

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs; the rest of the compiler is slow to import
        for folder in self._folders:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                checksum, code = self._file(folder).load(self._name)
                if checksum == self._checksum(code, signature, context):
                    result: Any = compiler.CompileResult
                    return result._rebuild(context, *pickle.loads(code))
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        code = serialize.dumps(compiled._reduce())  # type: ignore[no-untyped-call]
        checksum = self._checksum(code, signature, compiled.target_context)
        for folder in self._folders:
            try:
                folder.ensure_cache_path()
                self._file(folder).flush()
                self._file(folder).save(self._name, (checksum, code))
                return
            except OSError as error:
                cause = str(error)
        unsaved.append(cause)

    def _file(self, folder: Any) -> Any:
        return caching.IndexDataCacheFile(folder.get_cache_path(), self._name, None)  # type: ignore[no-untyped-call]

    def _checksum(self, code: bytes, signature: Any, context: Any) -> bytes:
        processor = context.codegen().magic_tuple()
        return hashlib.sha256(f"{self._recipe}{signature}{processor}".encode() + code).digest()


def _ingredients(value: Any, seen: set[Any]) -> Iterator[object]:
    """What numba bakes into a kernel: its code, and each helper, constant and named tuple that it reaches."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, seen)
    elif not callable(value):
        yield repr(value).partition(" at 0x")[0]  # an address differs from run to run
    elif isinstance(value, FunctionType | type) and value not in seen:
        seen.add(value)
        yield value.__qualname__
        if not value.__module__.startswith(_LIBRARIES):
            yield from _ingredients(_parts(value), seen)
    else:
        yield getattr(value, "__name__", None)


def _parts(value: FunctionType | type) -> tuple[Any, ...]:
    hints = tuple(inspect.get_annotations(value).items())
    if isinstance(value, type):  # a named tuple, or an enumeration
        defaults = getattr(value, "_field_defaults", {})
        return hints, tuple(defaults.items()), tuple(getattr(value, "__members__", {}).values())
    names = sorted(_names(value.__code__))
    enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
    return hints, value.__code__, value.__defaults__, enclosed, tuple(_named(value.__globals__, names))


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _named(scope: dict[str, Any], names: list[str]) -> Iterator[Any]:
    """The values of these names in a scope, and in the modules that they name."""
    for name in filter(scope.__contains__, names):
        if not isinstance(scope[name], ModuleType):
            yield scope[name]
        elif not scope[name].__name__.startswith(_LIBRARIES):
            yield from _named(vars(scope[name]), [other for other in names if other != name])
