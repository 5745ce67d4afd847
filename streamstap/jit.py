"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation would let a sum depend on where a buffer happens to lie, and "no NaN" would blind the
# checks for damaged samples, so only fused multiply-add is allowed.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_SIMD_CHECKSUM = zlib.crc32(resources.files("streamstap").joinpath("simd.py").read_bytes())


def _compile(function: Function, nogil: bool) -> Function:
    """Compile on first use, caching the result where a folder is writable.

    Numba checks a cache only against the kernel's own file. So a kernel calls into no other file but simd.py,
    whose checksum goes into the cache's name.
    """
    function.__qualname__ += f"_{_SIMD_CHECKSUM:08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL."""
    return _compile(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """Compile a function that keeps the GIL, because it ends before another thread could take it."""
    return _compile(function, nogil=False)


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, and so counts no references."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))
