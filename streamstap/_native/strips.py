"""The form that samples have during the Doppler FFT.

A *strip* is 8 range bins. One pulse of it fills 16 real lanes: the real parts and then the imaginary ones,
with the bins in the order 0, 1, 4, 5, 2, 3, 6, 7 that costs least to read. A butterfly of those fits the
registers of AVX2, and a strip of 256 pulses fits the nearest cache.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamstap._native import simd
from streamstap._native.memory import element
from streamstap._native.simd import LANES, builtin, shuffle

STRIP_BINS = LANES // 2
_ORDER = [2 * at + part for part in (0, 1) for at in (0, 1, 4, 5, 2, 3, 6, 7)]


def _halves(b: Any, vector: Any) -> simd.Parts:
    return shuffle(b, vector, vector, range(STRIP_BINS)), shuffle(b, vector, vector, range(STRIP_BINS, LANES))


@builtin(lambda *_: simd.REAL)
def times(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """times(x, number), for a complex number."""
    number = tuple(_halves(b, each)[0] for each in simd.parts(context, b, sig.args[1], values[1]))
    return shuffle(b, *simd.multiplied(b, _halves(b, values[0]), (number[0], number[1])), range(LANES))


@builtin(lambda _: simd.REAL)
def times_minus_j(context: Any, b: Any, sig: Any, values: Any) -> Any:
    real, imag = _halves(b, values[0])
    return shuffle(b, imag, b.fneg(real), range(LANES))


@builtin(lambda _: simd.REAL)
def read_cf32(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The 8 complex64 samples at a memory address of any alignment."""
    pairs = b.load(b.inttoptr(values[0], simd.VECTOR.as_pointer()), align=1)
    return shuffle(b, pairs, pairs, _ORDER)


@builtin(lambda _: simd.REAL)
def read_ci16(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The 8 int16 I and Q pairs at a memory address of any alignment."""
    whole = b.load(b.inttoptr(values[0], ir.VectorType(ir.IntType(16), LANES).as_pointer()), align=1)
    pairs = b.sitofp(whole, simd.VECTOR)
    return shuffle(b, pairs, pairs, _ORDER)


@builtin(lambda *_: types.intp)
def padded_copy(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """padded_copy(spare, address, size): copy bytes into 16 zeroed lanes, and give their address."""
    spare, size = element(context, b, sig.args[:1], values[:1]), values[2]
    cgutils.memset(b, spare, size.type(4 * LANES), 0)
    cgutils.raw_memcpy(b, spare, b.inttoptr(values[1], cgutils.voidptr_t), size, 1)
    return b.ptrtoint(spare, size.type)


def _interleave(b: Any, x: Any, y: Any, order: tuple[int, ...]) -> Any:
    """Shuffle each four lanes alike. In ``order``, 4 to 7 are those of y."""
    return shuffle(
        b, x, y, [first + at % 4 + LANES * (at // 4) for first in range(0, LANES, 4) for at in order]
    )


@builtin(lambda *_: types.UniTuple(simd.COMPLEX, 4))
def columns(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """columns(strip, rows, half): bins 0, 1, 4 and 5 past 2 × half, as complex lanes of 16 listed rows."""
    four, listed = (
        ir.VectorType(ir.FloatType(), 4),
        context.make_array(sig.args[1])(context, b, values[1]).data,
    )
    rows = [b.load(b.gep(listed, [simd.INT32(at)])) for at in range(LANES)]
    starts = [element(context, b, (sig.args[0], types.intp), (values[0], row)) for row in rows]
    bins = []
    for part in (0, 2):
        quarter = b.add(values[2], values[2].type(part))
        fours = [b.load(b.gep(b.bitcast(start, four.as_pointer()), [quarter]), align=4) for start in starts]
        eights = [shuffle(b, fours[at], fours[at + 4], range(8)) for at in (0, 1, 2, 3, 8, 9, 10, 11)]
        w, x, y, z = (shuffle(b, eights[at], eights[at + 4], range(LANES)) for at in range(4))
        pairs = [(_interleave(b, w, x, it), _interleave(b, y, z, it)) for it in ((0, 4, 1, 5), (2, 6, 3, 7))]
        bins.append([_interleave(b, *pair, it) for pair in pairs for it in ((0, 1, 4, 5), (2, 3, 6, 7))])
    return context.make_tuple(b, sig.return_type, [simd.joined(b, *each) for each in zip(*bins, strict=True)])
