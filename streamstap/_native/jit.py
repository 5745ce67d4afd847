"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import MethodType
from typing import Any, TypeVar, cast

import numba

from streamstap._native import linking

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation would let a sum depend on where a buffer happens to lie, and "no NaN" would blind the
# checks for damaged samples, so only fused multiply-add is allowed.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
# Ruff forbids relative imports, so these two forms are all that there are.
_IMPORT = re.compile(r"^ *(?:from (streamstap[\w.]*) import (\([^)]*\)|.*)|import (streamstap[\w.]*))", re.M)


def _imports(source: str) -> Iterator[str]:
    """Yield each dotted name in this package that ``source`` imports. Some name a value, not a module."""
    for parent, names, plain in _IMPORT.findall(source):
        yield parent or plain
        yield from (f"{parent}.{name}" for name in re.findall(r"\w+", names))


@cache
def _source(module: str) -> str:
    """Return a submodule's text, or nothing if there is no such submodule."""
    stem = _PACKAGE.joinpath(*module.split(".")[1:])
    paths = (stem.with_suffix(".py"), stem / "__init__.py") if stem != _PACKAGE else ()
    return next((path.read_text(encoding="utf-8") for path in paths if path.is_file()), "")


@cache
def source_digest(module: str) -> str:
    """Return a hash of a module and of every module of this package that it imports, however indirectly.

    Those hold every kernel, constant and compiler option that the module's own kernels can reach.
    """
    reached, pending = {module}, [module]
    while pending:
        new = set(_imports(_source(pending.pop()))) - reached
        reached |= new
        pending += new
    return hashlib.sha256("\0".join(map(_source, sorted(reached))).encode()).hexdigest()


def _ignoring_os_errors(call: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with suppress(OSError):
            call(*arguments)

    return attempt


class Compiled:
    """A function or method that kernels may call. There it may not allocate, and so counts no references."""

    def __init__(self, function: Callable[..., Any], inlined: bool) -> None:
        self._function, self._inlined = function, inlined
        update_wrapper(self, function)

    @cached_property
    def _callee(self) -> Any:
        options = {"nopython": True, "_nrt": False, "no_cpython_wrapper": True, "forceinline": self._inlined}
        compiler = linking.INLINED if self._inlined else linking.SEPARATE
        return linking.Callee(self._function, {}, _OPTIONS | options, compiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def __get__(self, instance: object, owner: object = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


class Kernel(Compiled):
    """One that runs compiled from Python too. That entry is made on first use, and cached if it can be."""

    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        super().__init__(function, inlined=False)
        self._options: dict[str, Any] = _OPTIONS | {"nogil": nogil, "pipeline_class": linking.ENTRY}
        self._by_classes: dict[tuple[type, ...], Any] = {}

    @cached_property
    def entry(self) -> Any:
        try:
            compiled: Any = numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # no folder is writable
            return numba.njit(**self._options)(self._function)
        # Numba's own stamp is the time of the kernel's file alone, which misses a change in what it calls.
        compiled._cache._cache_file._source_stamp = source_digest(self._function.__module__)
        # On a full disk a kernel still runs, though the next start must compile it again.
        compiled._cache.save_overload = _ignoring_os_errors(compiled._cache.save_overload)
        try:
            compiled._cache._cache_file._load_index()
        except (AttributeError, ImportError, TypeError):  # another release's index names types that are gone
            compiled._cache.flush()
        return compiled

    def __call__(self, *arguments: Any) -> Any:
        # Numba takes long to work out the types of shared objects, though their classes settle them.
        classes = tuple(map(type, arguments))
        if classes not in self._by_classes:
            settled = all(each is int or hasattr(each, "numba_kind") for each in classes)
            self._by_classes[classes] = (
                self.entry.compile(tuple(map(numba.typeof, arguments))) if settled else self.entry
            )
        return self._by_classes[classes](*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python or another kernel calls. It releases the GIL."""
    return cast(Function, Kernel(function, nogil=True))


def brief_kernel(function: Function) -> Function:
    """Compile a function that keeps the GIL, because it ends before another thread could take it."""
    return cast(Function, Kernel(function, nogil=False))


def part(function: Function) -> Function:
    """Inline a function in the kernels that call it. From Python it runs as written, if it has no lanes."""
    return cast(Function, Compiled(function, inlined=True))


def unrolled(function: Function) -> Function:
    """Like ``part``, with a copy for each small count of channels, which is the function's first argument."""
    general = part(function)

    def choose(channels: int, *arguments: Any) -> Any:
        if channels == 2:
            return general(2, *arguments)
        if channels == 3:
            return general(3, *arguments)
        if channels == 4:
            return general(4, *arguments)
        return general(channels, *arguments)

    choose.__module__, choose.__qualname__ = function.__module__, f"{function.__qualname__}_unrolled"
    return cast(Function, Compiled(choose, inlined=False))
