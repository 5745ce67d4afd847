"""Moving lanes to and from float32 arrays. Nothing here checks bounds.

The axes that an index leaves over say what is moved:

- none: the 16 floats from that element on, as real lanes;
- one, of 16: real lanes;
- two, of (2, 16): complex lanes, real parts first. A float64 array holds wide ones.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamstap._native import layout, simd
from streamstap._native.simd import LANES, VECTOR, builtin
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

CACHE_LINE_BYTES = 64


def _aligned(spare: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    return np.ndarray(shape, np.float32, spare, -layout.address_of(spare) % CACHE_LINE_BYTES)


def aligned_zeros(*shape: int) -> FloatArray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    return _aligned(np.zeros(math.prod(shape) + LANES, np.float32), shape)


def aligned_empty(*shape: int) -> FloatArray:
    return _aligned(np.empty(math.prod(shape) + LANES, np.float32), shape)


def pack(rows: AnyArray) -> FloatArray:
    """Return complex (row, ...) values as (block, ..., 2, 16), with 16 rows to a block."""
    packed = aligned_zeros(len(rows) // LANES, *rows.shape[1:], 2, LANES)
    by_lane = np.moveaxis(rows.reshape(-1, LANES, *rows.shape[1:]), 1, -1)
    packed[..., 0, :], packed[..., 1, :] = by_lane.real, by_lane.imag
    return packed


def unpack(packed: FloatArray) -> ComplexArray:
    """Return (block, ..., 2, 16) as complex64 (row, ...): the inverse of ``pack``."""
    pairs = np.ascontiguousarray(np.moveaxis(packed, -1, 1))
    return pairs.view(np.complex64).reshape(-1, *packed.shape[1:-2])


def element(context: Any, b: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to the element that (array, *index) starts at."""
    array = context.make_array(kinds[0])(context, b, values[0])
    offset, strides = cgutils.intp_t(0), cgutils.unpack_tuple(b, array.strides)
    if kinds[0].layout == "C":  # the last stride is then known as the kernel is compiled
        left, size = kinds[0].ndim - (len(kinds) - 1), kinds[0].dtype.bitwidth // 8
        strides[len(kinds) - 2] = (
            cgutils.intp_t(size * (1, LANES, 2 * LANES)[left]) if len(kinds) > 1 else None
        )
    for stride, kind, index in zip(strides, kinds[1:], values[1:], strict=False):
        offset = b.add(offset, b.mul(stride, context.cast(b, index, kind, types.intp)))
    return b.gep(b.bitcast(array.data, cgutils.voidptr_t), [offset])


def _vector(b: Any, pointer: Any, number: int, kind: Any = None) -> Any:
    vector = simd.WIDE_VECTOR if kind == simd.WIDE else VECTOR
    return b.gep(b.bitcast(pointer, vector.as_pointer()), [simd.INT32(number)])


def _kind(array: Any, *index: Any) -> Any:
    return (
        simd.WIDE
        if array.dtype == types.float64
        else simd.COMPLEX
        if array.ndim - len(index) == 2
        else simd.REAL
    )


@builtin(_kind)
def load(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """load(array, *index)"""
    pointer, kind = element(context, b, sig.args, values), sig.return_type
    return simd.joined(
        b, *(b.load(_vector(b, pointer, at, kind), align=4) for at in range(1 + (kind != simd.REAL)))
    )


@builtin(lambda *_: types.none)
def store(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """store(array, *index, value). A real value stored as complex lanes has no imaginary part."""
    pointer, kind = element(context, b, sig.args[:-1], values[:-1]), _kind(*sig.args[:-1])
    real, imag = simd.parts(context, b, sig.args[-1], values[-1])
    b.store(real, _vector(b, pointer, 0, kind), align=4)
    if kind == simd.REAL:
        assert imag is None, "complex lanes need two axes"
    else:
        b.store(VECTOR(None) if imag is None else imag, _vector(b, pointer, 1, kind), align=4)
    return context.get_dummy_value()


@builtin(lambda *_: types.complex64)
def lane(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """lane(array, *index, n): the complex number in lane n of complex lanes."""
    floats = b.bitcast(element(context, b, sig.args[:-1], values[:-1]), ir.FloatType().as_pointer())
    first = b.gep(floats, [context.cast(b, values[-1], sig.args[-1], types.intp)])
    return cgutils.pack_struct(b, [b.load(first), b.load(b.gep(first, [simd.INT32(LANES)]))])


@builtin(_kind)
def load_rows(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """load_rows(array, row, *index): the 16 rows from any row on, and round the end, of (block, ...) lanes.

    The row must lie within one turn of the array's own.
    """
    blocks = b.extract_value(context.make_array(sig.args[0])(context, b, values[0]).shape, 0)
    first, shift = b.ashr(values[1], blocks.type(4)), b.and_(values[1], blocks.type(LANES - 1))
    numbers = VECTOR([float(at) for at in range(LANES)])
    early = b.fcmp_ordered(
        "<", b.fadd(numbers, simd.parts(context, b, types.intp, shift)[0]), VECTOR([16.0] * 16)
    )
    loaded = [VECTOR(None)] * (1 + (sig.return_type == simd.COMPLEX))
    for step, mask in enumerate((early, b.not_(early))):
        block = b.add(first, blocks.type(step))
        block = b.select(b.icmp_signed("<", block, blocks.type(0)), b.add(block, blocks), block)
        block = b.select(b.icmp_signed("<", block, blocks), block, b.sub(block, blocks))
        start = element(context, b, sig.args, (values[0], block, *values[2:]))
        start = b.gep(start, [b.mul(b.sub(shift, shift.type(step * LANES)), shift.type(4))])
        for at, so_far in enumerate(loaded):
            arguments = _vector(b, start, at), simd.INT32(4), mask, so_far
            loaded[at] = simd.call(b, f"llvm.masked.load.v{LANES}f32.p0", VECTOR, *arguments)
    return simd.joined(b, *loaded)


@builtin(lambda number, *shape: types.Array(number.instance_type, len(shape), "C"))
def scratch(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """scratch(np.float32, *shape): an unset array on the stack, which lasts until the function returns.

    Keep it out of loops, and to sizes that grow only with the channels or the Doppler rows.
    """
    shape = [context.cast(b, *each, types.intp) for each in zip(values[1:], sig.args[1:], strict=True)]
    data = b.alloca(context.get_data_type(sig.return_type.dtype), reduce(b.mul, shape))
    data.align = CACHE_LINE_BYTES
    return layout.contiguous(context, b, sig.return_type, data, shape)


@builtin(lambda array, *shape: types.Array(array.dtype, len(shape), "C"))
def view(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """view(array, *shape): the start of a contiguous array's memory, in another shape."""
    shape = [context.cast(b, *each, types.intp) for each in zip(values[1:], sig.args[1:], strict=True)]
    return layout.contiguous(
        context, b, sig.return_type, context.make_array(sig.args[0])(context, b, values[0]).data, shape
    )


@builtin(lambda _: types.none)
def clear(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """Zero a contiguous array."""
    assert sig.args[0].layout == "C"
    array = context.make_array(sig.args[0])(context, b, values[0])
    cgutils.memset(b, array.data, b.mul(array.nitems, array.itemsize), 0)
    return context.get_dummy_value()


@builtin(lambda _: types.none)
def prefetch(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """Start fetching the cache line at an address. Any address is allowed."""
    flags = (simd.INT32(flag) for flag in (0, 3, 1))
    simd.call(b, "llvm.prefetch.p0", ir.VoidType(), b.inttoptr(values[0], cgutils.voidptr_t), *flags)
    return context.get_dummy_value()
