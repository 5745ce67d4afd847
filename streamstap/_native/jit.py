"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation would let a sum depend on where a buffer happens to lie, and "no NaN" would blind the
# checks for damaged samples, so only fused multiply-add is allowed.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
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


def _compile(function: Function, nogil: bool) -> Function:
    """Compile on first use, caching the result where a folder is writable."""
    try:
        compiled: Any = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))
    # Numba's own stamp is the time of the kernel's file alone, which misses a change in what it calls.
    compiled._cache._cache_file._source_stamp = source_digest(function.__module__)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL."""
    return _compile(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """Compile a function that keeps the GIL, because it ends before another thread could take it."""
    return _compile(function, nogil=False)


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, and so counts no references.

    It is always inlined. A call would bind to one copy when compiled and another when loaded from the cache,
    and the two may round differently.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))
