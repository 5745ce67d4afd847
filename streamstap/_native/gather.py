"""Reading a line of complex samples at 16 different places at once. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir

from streamstap._native import simd
from streamstap._native.simd import INT32, LANES, VECTOR, builtin

_INDICES, _TWO_SAMPLES = ir.VectorType(INT32, LANES), ir.VectorType(ir.FloatType(), 4)


@builtin(lambda *_: simd.REAL)
def split_places(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """split_places(places, indices): write their whole parts in (16,) uint32, and return their fractions."""
    whole, out = b.fptosi(values[0], _INDICES), context.make_array(sig.args[1])(context, b, values[1]).data
    b.store(whole, b.bitcast(out, _INDICES.as_pointer()), align=4)
    return b.fsub(values[0], b.sitofp(whole, VECTOR))


def _joined(b: Any, first: Any, second: Any) -> Any:
    return simd.shuffle(b, first, second, range(2 * first.type.count))


def _in_fours(b: Any, first: Any, second: Any, order: tuple[int, ...]) -> Any:
    """Shuffle within each group of four lanes, as a processor does quickly. 4 to 7 name ``second``'s."""
    lanes = [group + at % 4 + at // 4 * LANES for group in range(0, LANES, 4) for at in order]
    return simd.shuffle(b, first, second, lanes)


@builtin(lambda *_: simd.COMPLEX)
def interpolate(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """interpolate(line, indices, fractions): a contiguous complex64 line, linearly, at split places.

    A lane's two samples come in one load, which is several times quicker than the processor's own gather.
    """
    line, indices = (context.make_array(sig.args[at])(context, b, values[at]).data for at in (0, 1))
    firsts = (
        b.gep(line, [b.zext(b.load(b.gep(indices, [INT32(at)])), ir.IntType(64))]) for at in range(LANES)
    )
    loaded = [b.load(b.bitcast(first, _TWO_SAMPLES.as_pointer()), align=4) for first in firsts]
    rows = [_joined(b, _joined(b, *loaded[at:8:4]), _joined(b, *loaded[8 + at :: 4])) for at in range(4)]
    early, late = (
        [_in_fours(b, rows[at], rows[at + 1], order) for at in (0, 2)]
        for order in ((0, 4, 1, 5), (2, 6, 3, 7))
    )
    parts = []
    for order in (0, 1, 4, 5), (2, 3, 6, 7):  # real, then imaginary
        start, end = _in_fours(b, early[0], early[1], order), _in_fours(b, late[0], late[1], order)
        parts.append(simd.call(b, f"llvm.fmuladd.v{LANES}f32", VECTOR, b.fsub(end, start), values[2], start))
    return simd.joined(b, *parts)
