"""Moving lanes to and from float32 arrays. Nothing here checks bounds.

The axes that an index leaves over say what is moved:

- none: the 16 floats from that element on, as real lanes;
- one, of 16: real lanes;
- two, of (2, 16): complex lanes, real parts first.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamstap._native import simd
from streamstap._native.simd import LANES, VECTOR, builtin
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> FloatArray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES, np.float32)
    start = -spare.ctypes.data % CACHE_LINE_BYTES // spare.itemsize
    return spare[start : start + size].reshape(shape)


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


def _element(context: Any, b: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to the element that (array, *index) starts at."""
    array = context.make_array(kinds[0])(context, b, values[0])
    offset = cgutils.intp_t(0)
    for stride, kind, index in zip(
        cgutils.unpack_tuple(b, array.strides), kinds[1:], values[1:], strict=False
    ):
        offset = b.add(offset, b.mul(stride, context.cast(b, index, kind, types.intp)))
    return b.gep(b.bitcast(array.data, cgutils.voidptr_t), [offset])


def _vector(b: Any, pointer: Any, number: int) -> Any:
    return b.gep(b.bitcast(pointer, VECTOR.as_pointer()), [simd.INT32(number)])


@builtin(lambda array, *index: simd.COMPLEX if array.ndim - len(index) == 2 else simd.REAL)
def load(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """load(array, *index)"""
    pointer, count = _element(context, b, sig.args, values), 1 + (sig.return_type == simd.COMPLEX)
    return simd.joined(b, *(b.load(_vector(b, pointer, at), align=4) for at in range(count)))


@builtin(lambda *_: types.none)
def store(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """store(array, *index, value). A real value stored as complex lanes has no imaginary part."""
    pointer = _element(context, b, sig.args[:-1], values[:-1])
    real, imag = simd.parts(context, b, sig.args[-1], values[-1])
    b.store(real, _vector(b, pointer, 0), align=4)
    if sig.args[0].ndim == len(values):
        b.store(VECTOR(None) if imag is None else imag, _vector(b, pointer, 1), align=4)
    else:
        assert imag is None, "complex lanes need two axes"
    return context.get_dummy_value()


@builtin(lambda *_: types.complex64)
def lane(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """lane(array, *index, n): the complex number in lane n of complex lanes."""
    floats = b.bitcast(_element(context, b, sig.args[:-1], values[:-1]), ir.FloatType().as_pointer())
    first = b.gep(floats, [context.cast(b, values[-1], sig.args[-1], types.intp)])
    return cgutils.pack_struct(b, [b.load(first), b.load(b.gep(first, [simd.INT32(LANES)]))])


@builtin(lambda _: types.none)
def transpose(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """Transpose a (16, 2, 16) tile of complex lanes in place."""
    pointer = _element(context, b, sig.args, values)
    for half in (0, 1):
        vectors = [b.load(_vector(b, pointer, 2 * at + half), align=4) for at in range(LANES)]
        for span in (8, 4, 2, 1):
            low = [LANES + at - span if at & span else at for at in range(LANES)]
            for at in (at for at in range(LANES) if not at & span):
                pair = vectors[at], vectors[at + span]
                vectors[at] = simd.shuffle(b, *pair, low)
                vectors[at + span] = simd.shuffle(b, *pair, [index + span for index in low])
        for at, vector in enumerate(vectors):
            b.store(vector, _vector(b, pointer, 2 * at + half), align=4)
    return context.get_dummy_value()


def _split(b: Any, interleaved: Any) -> Any:
    return simd.joined(
        b, *(simd.shuffle(b, interleaved, interleaved, range(at, 2 * LANES, 2)) for at in (0, 1))
    )


@builtin(lambda _: simd.COMPLEX)
def read_cf32(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The 16 complex64 samples at a memory address of any alignment."""
    kind = ir.VectorType(ir.FloatType(), 2 * LANES)
    return _split(b, b.load(b.inttoptr(values[0], kind.as_pointer()), align=1))


@builtin(lambda _: simd.COMPLEX)
def read_ci16(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The 16 int16 I and Q pairs at a memory address of any alignment."""
    whole = b.load(b.inttoptr(values[0], ir.VectorType(ir.IntType(16), 2 * LANES).as_pointer()), align=1)
    return _split(b, b.sitofp(whole, ir.VectorType(ir.FloatType(), 2 * LANES)))


@builtin(lambda *_: types.intp)
def padded_copy(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """padded_copy(spare, address, size): copy bytes into the zeroed start of ``spare``; give its address."""
    spare, size = _element(context, b, sig.args[:1], values[:1]), values[2]
    cgutils.memset(b, spare, size.type(8 * LANES), 0)
    cgutils.raw_memcpy(b, spare, b.inttoptr(values[1], cgutils.voidptr_t), size, 1)
    return b.ptrtoint(spare, size.type)


@builtin(lambda _: types.none)
def prefetch(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """Start fetching the cache line at an address. Any address is allowed."""
    flags = (simd.INT32(flag) for flag in (0, 2, 1))
    simd.call(b, "llvm.prefetch.p0", ir.VoidType(), b.inttoptr(values[0], cgutils.voidptr_t), *flags)
    return context.get_dummy_value()
