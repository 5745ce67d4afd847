"""Objects that Python and kernels both use, so that one compiled call can run through many of them.

Numba's own classes cannot be cached, and its tuples are copied field by field in every call. A ``Shared``
object is passed as one address. Kernels see the fields that its class annotates, and may call:

- its ``@kernel`` and ``@part`` methods, and properties made of them;
- its ``@interpreted`` methods, which run in Python with the GIL, for rare work that wants NumPy or SciPy.

Only Python may replace a field that holds an array or another object. A kernel must read such a field again
after an interpreted call, since the old value may be gone.
"""

import ctypes
import importlib
import struct
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, signature
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from streamstap._native import layout
from streamstap._native.jit import Compiled
from streamstap._native.simd import builtin
from streamstap.model.arrays import IntArray

Method = TypeVar("Method", bound=Callable[..., None])
Object = TypeVar("Object", bound="Shared")


class _Field:
    """Its numbers live in the owner's slots. What they point to is kept alive in the owner's dictionary."""

    def __init__(self, name: str, hint: Any, slot: int) -> None:
        self._name, self.slot, self.layout = name, slot, layout.layout_of(hint)
        self._struct = struct.Struct(self.layout.format)

    def __get__(self, owner: "Shared", _: object = None) -> Any:
        if self.layout.plain:
            return self.layout.rebuild(iter(self._struct.unpack_from(owner._slots, 8 * self.slot)))
        return owner.__dict__[self._name]

    def __set__(self, owner: "Shared", value: Any) -> None:
        self._struct.pack_into(owner._slots, 8 * self.slot, *self.layout.flatten(value))
        owner.__dict__[self._name] = value


class Shared:
    """Numbers start at zero. Slot 0 leads back to the Python object."""

    _fields: ClassVar[dict[str, _Field]] = {}
    _size: ClassVar[int] = 1
    _slots: Any
    address: int

    def __init_subclass__(cls) -> None:
        cls._fields = dict(cls._fields)
        for name, hint in cls.__annotations__.items():
            cls._fields[name] = field = _Field(name, hint, cls._size)
            setattr(cls, name, field)
            cls._size += field.layout.slots

    def __new__(cls: type[Object], *_: object) -> Object:
        self = super().__new__(cls)
        self._slots = (ctypes.c_int64 * cls._size)(id(self))
        self.address = ctypes.addressof(self._slots)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A copy needs slots of its own."""
        plain = {name for name, field in self._fields.items() if field.layout.plain}
        return {name: getattr(self, name) for name in (plain | vars(self).keys()) - {"_slots", "address"}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    @classmethod
    @cache
    def numba_kind(cls) -> Any:
        return _Kind(cls.__module__, cls.__name__)

    @property
    def _numba_type_(self) -> Any:
        return self.numba_kind()


def interpreted(method: Method) -> Method:
    """Let kernels call a method in Python, with shared objects as arguments.

    What it raises passes through.
    """
    method.__dict__["interpreted"] = True
    return method


def addresses(objects: Sequence[Shared]) -> IntArray:
    """Return what ``at_address`` turns back into these objects, for as long as the caller keeps them."""
    return np.array([each.address for each in objects], np.int64)


@builtin(lambda _, like: like)
def at_address(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """at_address(address, like): the object there, whose class is that of ``like``."""
    return b.inttoptr(values[0], cgutils.voidptr_t)


class _Kind(types.Type):
    """Numba's type for one class."""

    def __init__(self, module: str, name: str) -> None:
        self._where = module, name
        super().__init__(f"{module}.{name}")

    def member(self, name: str) -> Any:
        owner = getattr(importlib.import_module(self._where[0]), self._where[1])
        return next((vars(each)[name] for each in owner.__mro__ if name in vars(each)), None)


register_model(_Kind)(models.OpaqueModel)


@unbox(_Kind)  # type: ignore[untyped-decorator]
def _unbox(_: _Kind, value: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(value, "address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


def _compiled_signature(context: Any, function: Compiled, kinds: Sequence[Any]) -> Any:
    return function._numba_type_.get_call_type(context, tuple(kinds), {})


def _call_compiled(context: Any, b: Any, function: Compiled, kinds: Sequence[Any], values: Any) -> Any:
    sig = _compiled_signature(context.typing_context, function, kinds)
    cast = [context.cast(b, *each) for each in zip(values, kinds, sig.args, strict=True)]
    return context.get_function(function._numba_type_, sig)(b, cast)


def _call_interpreted(context: Any, b: Any, name: str, values: Any) -> Any:
    python = context.get_python_api(b)
    gil = python.gil_ensure()
    owner, *arguments = (layout.read(context, b, each, 0, types.voidptr)[0] for each in values)
    result = python.call_method(owner, name, arguments)
    python.decref(result)
    python.gil_release(gil)
    with b.if_then(cgutils.is_null(b, result), likely=False):
        context.call_conv.return_exc(b)
    return context.get_dummy_value()


@cache
def _method(kind: _Kind, name: str) -> Any:
    member = kind.member(name)

    class Template(AbstractTemplate):
        key = kind, name

        def generic(self, kinds: Any, _: Any) -> Any:
            if not isinstance(member, Compiled):
                return signature(types.none, *kinds, recvr=kind)
            return _compiled_signature(self.context, member, (kind, *kinds)).as_method()

    @lower_builtin((kind, name), _Kind, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def lower(context: Any, b: Any, sig: Any, values: Any) -> Any:
        if isinstance(member, Compiled):
            return _call_compiled(context, b, member, sig.args, values)
        return _call_interpreted(context, b, name, values)

    return types.BoundFunction(Template, kind)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Kind

    def generic_resolve(self, kind: _Kind, name: str) -> Any:  # type: ignore[override]
        member = kind.member(name)
        if isinstance(member, _Field):
            return member.layout.kind()
        if isinstance(member, property) and isinstance(member.fget, Compiled):
            return _compiled_signature(self.context, member.fget, (kind,)).return_type
        return _method(kind, name) if isinstance(member, Compiled) or hasattr(member, "interpreted") else None


@lower_getattr_generic(_Kind)  # type: ignore[untyped-decorator]
def _get(context: Any, b: Any, kind: _Kind, value: Any, name: str) -> Any:
    member = kind.member(name)
    if isinstance(member, property):
        return _call_compiled(context, b, kind.member(name).fget, (kind,), (value,))
    return layout.read(context, b, value, member.slot, member.layout.kind())[0]


@lower_setattr_generic(_Kind)  # type: ignore[untyped-decorator]
def _set(context: Any, b: Any, sig: Any, values: Any, name: str) -> None:
    field = sig.args[0].member(name)
    layout.write(context, b, values[0], field.slot, sig.args[1], values[1])
