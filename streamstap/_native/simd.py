"""Vectors of 16 adjacent range bins for Numba kernels.

Numba's auto-vectoriser gives up on loops over several arrays that might overlap, which is every loop of an
FFT. These two types, real and complex lanes, lower straight to LLVM vectors, which LLVM splits to suit the
processor (one AVX-512 register, two for AVX2, four for NEON). Nothing here checks bounds.

In memory, complex lanes are 16 real parts and then 16 imaginary parts, all float32.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamstap.model.arrays import FloatArray

LANES = 16
CACHE_LINE_BYTES = 64

_I32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)


class _Lanes(types.Type):
    """Numba's type for real or complex lanes."""


_REAL, _COMPLEX = _Lanes("real_lanes"), _Lanes("complex_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lowered = _PAIR if kind == _COMPLEX else _VECTOR
        super().__init__(manager, kind, lowered)  # type: ignore[no-untyped-call]


def aligned_zeros(*shape: int) -> FloatArray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES, np.float32)
    start = -spare.ctypes.data % CACHE_LINE_BYTES // spare.itemsize
    return spare[start : start + size].reshape(shape)


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits IR. A parameter of None takes any array, as a pointer."""

    def wrap(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = [
                context.make_array(kind)(context, builder, value).data if wanted is None else value
                for wanted, kind, value in zip(parameters, signature.args, values, strict=True)
            ]
            return emit(builder, *given)

        def typed(*kinds: Any) -> Any:
            return result(*[wanted or kind for wanted, kind in zip(parameters, kinds, strict=True)]), generate

        # Numba reads an intrinsic's arity from its signature.
        by_arity = (
            lambda _: typed(),
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
        )
        return intrinsic(by_arity[len(parameters)])

    return wrap


def _shuffle(b: Any, vector: Any, order: Any) -> Any:
    return b.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _splat(b: Any, value: Any) -> Any:
    return _shuffle(b, b.insert_element(_VECTOR(None), value, _I32(0)), [0] * LANES)


def _parts(b: Any, pair: Any) -> tuple[Any, Any]:
    return b.extract_value(pair, 0), b.extract_value(pair, 1)


def _pair(b: Any, real: Any, imag: Any) -> Any:
    return b.insert_value(b.insert_value(_PAIR(None), real, 0), imag, 1)


def _at(b: Any, data: Any, index: Any, stride: int, offset: int = 0) -> Any:
    floats = b.add(b.mul(index, index.type(stride)), index.type(offset))
    return b.bitcast(b.gep(data, [floats]), _VECTOR.as_pointer())


def _larger(b: Any, x: Any, y: Any) -> Any:
    return b.select(b.fcmp_ordered(">", x, y), x, y)


def _fold(b: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (8, 4, 2, 1):
        vector = combine(_shuffle(b, vector, range(half)), _shuffle(b, vector, range(half, 2 * half)))
    return b.extract_element(vector, _I32(0))


def _split(b: Any, interleaved: Any) -> Any:
    return _pair(b, *(_shuffle(b, interleaved, range(first, 2 * LANES, 2)) for first in (0, 1)))


def _call(b: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return b.call(cgutils.get_or_insert_function(b.module, kind, name), values)


@_operation(_REAL, types.float32)
def splat(b: Any, value: Any) -> Any:
    """Real lanes that all hold ``value``."""
    return _splat(b, value)


@_operation(_COMPLEX)
def czero(b: Any) -> Any:
    return _PAIR(None)


@_operation(_REAL, None, types.intp)
def load(b: Any, array: Any, index: Any) -> Any:
    """The 16 floats from flat ``index`` on."""
    return b.load(_at(b, array, index, 1), align=4)


@_operation(types.void, None, types.intp, _REAL)
def store(b: Any, array: Any, index: Any, value: Any) -> None:
    b.store(value, _at(b, array, index, 1), align=4)


@_operation(_COMPLEX, None, types.intp)
def cload(b: Any, array: Any, index: Any) -> Any:
    """Complex lanes number ``index`` of an array that holds nothing else."""
    return _pair(b, *(b.load(_at(b, array, index, 2 * LANES, at), align=4) for at in (0, LANES)))


@_operation(types.void, None, types.intp, _COMPLEX)
def cstore(b: Any, array: Any, index: Any, value: Any) -> None:
    for at, half in zip((0, LANES), _parts(b, value), strict=True):
        b.store(half, _at(b, array, index, 2 * LANES, at), align=4)


@_operation(_COMPLEX, types.intp)
def read_cf32(b: Any, address: Any) -> Any:
    """The 16 complex64 samples at a memory address of any alignment."""
    kind = ir.VectorType(ir.FloatType(), 2 * LANES)
    return _split(b, b.load(b.inttoptr(address, kind.as_pointer()), align=1))


@_operation(_COMPLEX, types.intp)
def read_ci16(b: Any, address: Any) -> Any:
    """The 16 int16 I and Q pairs at a memory address of any alignment."""
    whole = b.load(b.inttoptr(address, ir.VectorType(ir.IntType(16), 2 * LANES).as_pointer()), align=1)
    return _split(b, b.sitofp(whole, ir.VectorType(ir.FloatType(), 2 * LANES)))


@_operation(types.intp, None, types.intp, types.intp)
def padded_copy(b: Any, spare: Any, address: Any, size: Any) -> Any:
    """Copy ``size`` bytes into one zeroed complex vector of ``spare``, and return the copy's address."""
    cgutils.memset(b, spare, size.type(8 * LANES), 0)
    cgutils.raw_memcpy(b, spare, b.inttoptr(address, cgutils.voidptr_t), size, 1)
    return b.ptrtoint(spare, size.type)


@_operation(types.intp, None, types.intp)
def address(b: Any, array: Any, index: Any) -> Any:
    """Where the element at flat ``index`` lies, or would lie."""
    return b.ptrtoint(b.gep(array, [index]), index.type)


@_operation(types.void, types.intp)
def prefetch(b: Any, address: Any) -> None:
    """Start fetching a cache line. Any address is allowed."""
    pointer = b.inttoptr(address, cgutils.voidptr_t)
    _call(b, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(2), _I32(1))


@_operation(_COMPLEX, _COMPLEX)
def times_minus_j(b: Any, value: Any) -> Any:
    real, imag = _parts(b, value)
    return _pair(b, imag, b.fneg(real))


@_operation(_REAL, _COMPLEX)
def real(b: Any, value: Any) -> Any:
    return _parts(b, value)[0]


@_operation(_REAL, _COMPLEX)
def imag(b: Any, value: Any) -> Any:
    return _parts(b, value)[1]


@_operation(_REAL, _COMPLEX)
def abs2(b: Any, value: Any) -> Any:
    real, imag = _parts(b, value)
    return b.fadd(b.fmul(real, real, flags=_FUSE), b.fmul(imag, imag, flags=_FUSE), flags=_FUSE)


def _multiply_add(b: Any, total: Any, value: Any, factor: Any, conjugate: bool = False) -> Any:
    (real, imag), (x, y) = _parts(b, total), _parts(b, value)
    u, v = (_splat(b, half) for half in _parts(b, factor))
    v, minus_v = (b.fneg(v), v) if conjugate else (v, b.fneg(v))
    for first, second, onto_real in ((x, u, True), (x, v, False), (y, minus_v, True), (y, u, False)):
        term = b.fadd(b.fmul(first, second, flags=_FUSE), real if onto_real else imag, flags=_FUSE)
        real, imag = (term, imag) if onto_real else (real, term)
    return _pair(b, real, imag)


@_operation(_COMPLEX, _COMPLEX, _COMPLEX, types.complex64)
def multiply_add(b: Any, total: Any, value: Any, factor: Any) -> Any:
    """total + value × factor, in four fused operations."""
    return _multiply_add(b, total, value, factor)


@_operation(_COMPLEX, _COMPLEX, _COMPLEX, types.complex64)
def conjugate_multiply_add(b: Any, total: Any, value: Any, factor: Any) -> Any:
    """total + value × conj(factor)."""
    return _multiply_add(b, total, value, factor, conjugate=True)


@_operation(_COMPLEX, _COMPLEX, types.complex64)
def multiply(b: Any, value: Any, factor: Any) -> Any:
    minus_zero = _VECTOR([-0.0] * LANES)  # the one addend that LLVM may drop
    return _multiply_add(b, _pair(b, minus_zero, minus_zero), value, factor)


@_operation(_COMPLEX, _COMPLEX, types.float32)
def scale(b: Any, value: Any, factor: Any) -> Any:
    return _pair(b, *(b.fmul(half, _splat(b, factor), flags=_FUSE) for half in _parts(b, value)))


@_operation(_REAL, _REAL, _REAL)
def maximum(b: Any, x: Any, y: Any) -> Any:
    return _larger(b, x, y)


@_operation(_REAL, _REAL, _REAL)
def minimum(b: Any, x: Any, y: Any) -> Any:
    return b.select(b.fcmp_ordered("<", x, y), x, y)


@_operation(types.float32, _REAL)
def largest(b: Any, value: Any) -> Any:
    return _fold(b, value, lambda x, y: _larger(b, x, y))


@_operation(types.float32, _REAL)
def total(b: Any, value: Any) -> Any:
    return _fold(b, value, b.fadd)


@_operation(types.intp, _REAL, types.float32)
def count_above(b: Any, value: Any, level: Any) -> Any:
    """How many lanes exceed ``level``."""
    mask = b.bitcast(b.fcmp_ordered(">", value, _splat(b, level)), ir.IntType(LANES))
    return b.zext(b.ctpop(mask), cgutils.intp_t)


def _define(symbol: Any, instruction: str, kind: Any) -> None:
    """Give two lanes of one kind an operator that works part by part."""

    @_operation(kind, kind, kind)
    def apply(b: Any, x: Any, y: Any) -> Any:
        emit = getattr(b, instruction)
        if kind == _REAL:
            return emit(x, y, flags=_FUSE)
        return _pair(b, *(emit(u, v, flags=_FUSE) for u, v in zip(_parts(b, x), _parts(b, y), strict=True)))

    def choose(x, y):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambda's
        return (lambda x, y: apply(x, y)) if x == kind and y == kind else None

    overload(symbol)(choose)


_define(operator.add, "fadd", _REAL)
_define(operator.mul, "fmul", _REAL)
_define(operator.add, "fadd", _COMPLEX)
_define(operator.sub, "fsub", _COMPLEX)
