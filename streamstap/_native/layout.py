"""How a value lies in the 64-bit slots that Python and kernels share."""

import ctypes
import struct
import typing
from collections.abc import Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

_MOST_AXES = 6
_TUPLES: Any = types.BaseTuple
_NUMBERS = {
    bool: (types.boolean, "?7x"),
    int: (types.int64, "q"),
    float: (types.float64, "d"),
    complex: (types.complex128, "dd"),
}


def address_of(array: Any) -> int:
    """Return a contiguous array's ``ctypes.data``, in a third of the time."""
    if array.size and array.flags.writeable and not array.dtype.names:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return int(array.ctypes.data)


class Layout:
    """``format`` is for ``struct``.

    ``plain`` says that the value is all numbers, which kernels may change.
    """

    format, plain = "q", False

    @property
    def slots(self) -> int:
        return struct.calcsize(self.format) // 8

    def kind(self) -> Any:
        """Return the value's Numba type."""
        raise NotImplementedError

    def flatten(self, value: Any) -> Sequence[Any]:
        raise NotImplementedError

    def rebuild(self, numbers: Iterator[Any]) -> Any:
        """The inverse of ``flatten``, for a plain value."""
        raise NotImplementedError


class Number(Layout):
    plain = True

    def __init__(self, hint: type) -> None:
        (self._kind, self.format), self._complex = _NUMBERS[hint], hint is complex

    def kind(self) -> Any:
        return self._kind

    def flatten(self, value: Any) -> Sequence[Any]:
        return (value.real, value.imag) if self._complex else (value,)

    def rebuild(self, numbers: Iterator[Any]) -> Any:
        return complex(next(numbers), next(numbers)) if self._complex else next(numbers)


class Array(Layout):
    """An address and a shape. The first array given sets the type and the number of axes for good."""

    format = "q" * (1 + _MOST_AXES)

    def __init__(self) -> None:
        self._form: tuple[np.dtype[Any], int] | None = None

    def kind(self) -> Any:
        assert self._form is not None, "every field must be set before a kernel sees it"
        return types.Array(numba.from_dtype(self._form[0]), self._form[1], "C")

    def flatten(self, value: Any) -> Sequence[Any]:
        form = value.dtype, value.ndim
        self._form = self._form or form
        if form != self._form or not value.flags.c_contiguous:
            raise TypeError(f"kernels need a contiguous array of {self._form}, and this is one of {form}")
        return (address_of(value), *value.shape, *(0,) * (_MOST_AXES - value.ndim))


class Group(Layout):
    """A tuple, named or not."""

    def __init__(self, items: list[Layout], named: Any) -> None:
        self._items, self._named = items, named
        self.format, self.plain = "".join(it.format for it in items), all(it.plain for it in items)

    def kind(self) -> Any:
        return types.BaseTuple.from_types([it.kind() for it in self._items], self._named)

    def flatten(self, value: Any) -> Sequence[Any]:
        return [number for it, each in zip(self._items, value, strict=True) for number in it.flatten(each)]

    def rebuild(self, numbers: Iterator[Any]) -> Any:
        values = [it.rebuild(numbers) for it in self._items]
        return self._named(*values) if self._named else tuple(values)


class Pointer(Layout):
    """The address of another shared object."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def kind(self) -> Any:
        return self._target.numba_kind()

    def flatten(self, value: Any) -> Sequence[Any]:
        return (value.address,)


def layout_of(hint: Any) -> Layout:
    origin = typing.get_origin(hint)
    if hint in _NUMBERS:
        return Number(hint)
    if origin is tuple:
        return Group([layout_of(each) for each in typing.get_args(hint)], None)
    if origin is not None:
        return Array()
    if issubclass(hint, tuple):
        return Group([layout_of(each) for each in hint.__annotations__.values()], hint)
    return Pointer(hint)


def _slot(context: Any, b: Any, base: Any, at: int, kind: Any) -> Any:
    pointer = b.gep(b.bitcast(base, ir.IntType(64).as_pointer()), [cgutils.intp_t(at)])
    return b.bitcast(pointer, context.get_data_type(kind).as_pointer())


def contiguous(context: Any, b: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Return an array that does not own its memory."""
    array, size = (
        context.make_array(kind)(context, b),
        context.get_abi_sizeof(context.get_data_type(kind.dtype)),
    )
    strides = [cgutils.intp_t(size)]
    for length in shape[:0:-1]:
        strides.insert(0, b.mul(strides[0], length))
    populate_array(array, b.bitcast(data, array.data.type), shape, strides, size, None)
    return array._getvalue()


def read(context: Any, b: Any, base: Any, at: int, kind: Any) -> tuple[Any, int]:
    """Load the value that starts at a slot. Return it and the next slot."""
    if isinstance(kind, _TUPLES):
        items = []
        for each in kind.types:
            item, at = read(context, b, base, at, each)
            items.append(item)
        return context.make_tuple(b, kind, items), at
    if isinstance(kind, types.Array):
        shape = [b.load(_slot(context, b, base, at + 1 + axis, types.intp)) for axis in range(kind.ndim)]
        data = b.load(_slot(context, b, base, at, types.voidptr))
        return contiguous(context, b, kind, data, shape), at + 1 + _MOST_AXES
    return context.unpack_value(b, kind, _slot(context, b, base, at, kind)), at + 1 + (
        kind == types.complex128
    )


def write(context: Any, b: Any, base: Any, at: int, kind: Any, value: Any) -> int:
    """Store a plain value from a slot on. Return the next slot."""
    if isinstance(kind, _TUPLES):
        for index, each in enumerate(kind.types):
            at = write(context, b, base, at, each, b.extract_value(value, index))
        return at
    assert isinstance(kind, types.Number | types.Boolean), "only Python may replace an array or an object"
    context.pack_value(b, kind, value, _slot(context, b, base, at, kind))
    return at + 1 + int(kind == types.complex128)
