"""Optimising a kernel once, with all that it calls.

Numba optimises every function and makes machine code of it, and then does both again inside each caller. The
chain is many calls deep, so that would take minutes.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _Unloaded:
    """A code generator that holds no machine code of this library's, and so no place for its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


class _CalleeLibrary(JITCodeLibrary):
    """Code that is only ever linked into a caller."""

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_functions(self, _: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True


class _SeparateLibrary(_CalleeLibrary):
    """The same, and never inlined there."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)  # type: ignore[no-untyped-call]


class _EntryLibrary(JITCodeLibrary):
    """It keeps its callees to itself. Another kernel's copy of one may round differently."""

    def finalize(self) -> None:
        """Link each callee once, however many others call it."""
        reached, own = dict.fromkeys(self._linking_libraries), []
        waiting = list(reached)
        for library in waiting:
            if isinstance(library, _CalleeLibrary):
                new = [it for it in dict.fromkeys(library._linking_libraries) if it not in reached]
                reached |= dict.fromkeys(new)
                waiting += new
                own += [
                    it.name
                    for it in library._final_module.functions
                    if it.linkage == Linkage.external and not it.is_declaration
                ]
                self._final_module.link_in(library._final_module, preserve=True)
        for name in own:
            self._final_module.get_function(name).linkage = Linkage.internal
        self._linking_libraries = [it for it in reached if not isinstance(it, _CalleeLibrary)]
        super().finalize()  # type: ignore[no-untyped-call]

    def _optimize_final_module(self) -> None:
        """Numba's first round of passes only helps it to prune reference counts, where there are any."""
        if any(it.name == "NRT_incref" for it in self._final_module.functions):
            super()._optimize_final_module()  # type: ignore[no-untyped-call]
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


_SIZES: dict[str, int] = {}


def _remembered(measure: Callable[[Any], int]) -> Callable[[Any], int]:
    """Numba has LLVM parse a module for the size of each variable."""

    def size_of(kind: Any) -> int:
        name = str(kind)
        return _SIZES[name] if name in _SIZES else _SIZES.setdefault(name, measure(kind))

    return size_of


def _with_room(call: Callable[[Any], Any], argument: Any) -> Any:
    """CPython keeps mapping and unmapping its stack as the compiler recurses, unless a frame leaves room."""
    return call(argument)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=1 << 17)


def _compiler(library: type[JITCodeLibrary]) -> type[Compiler]:
    class Custom(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.targetctx.get_abi_sizeof = _remembered(self.state.targetctx.get_abi_sizeof)
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            if library is not _EntryLibrary:
                return super().compile_extra(function)  # type: ignore[no-untyped-call]
            with _seldom_collecting():
                return _with_room(super().compile_extra, function)

    return Custom


INLINED, SEPARATE, ENTRY = map(_compiler, (_CalleeLibrary, _SeparateLibrary, _EntryLibrary))


def _general(kind: Any) -> Any:
    if isinstance(kind, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([_general(each) for each in kind])
    return types.unliteral(kind)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """At its usual pace, the garbage collector takes a fifth of the compiler's time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, 50, 50)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class Callee(CPUDispatcher):
    """It is compiled once for each type of argument, and not again for each constant."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(_general, arguments)), keywords)
