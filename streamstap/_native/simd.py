"""Vectors of 16 float32 lanes, real or complex, for Numba kernels.

Numba's auto-vectoriser gives up on loops over several arrays that might overlap. These two types lower
straight to LLVM vectors, which LLVM splits to suit the processor (one AVX-512 register, two for AVX2, four
for NEON). They take + − × / with each other and with numbers. ``<`` and ``>`` give lanes of 1 and 0.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

LANES = 16
SHORT_SUM = 4  # the most terms for which add_product is the quicker
Lanes = Any  # only kernels hold them

INT32 = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), LANES)
WIDE_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)

# An operand as IR vectors: its real part, and its imaginary part or None.
Parts = tuple[Any, Any]


class _LanesType(types.Type):
    """Numba's type for real or complex lanes."""


# WIDE lanes are complex, in double precision. They take only + − ×, conj and total.
REAL, COMPLEX, WIDE = (_LanesType(f"{name}_lanes") for name in ("real", "complex", "wide"))


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        pair = ir.LiteralStructType([WIDE_VECTOR if kind == WIDE else VECTOR] * 2)
        super().__init__(manager, kind, VECTOR if kind == REAL else pair)  # type: ignore[no-untyped-call]


def builtin(result: Callable[..., Any], *names: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for kernels out of ``emit(context, builder, signature, values)``.

    ``result`` maps the arguments' types to the result's. Given operators as ``names``, it defines those.
    """

    def define(emit: Callable[..., Any]) -> Any:
        class Template(AbstractTemplate):
            prefer_literal = True

            def generic(self, kinds: Any, _: Any) -> Any:
                if names and not any(isinstance(kind, _LanesType) for kind in kinds):
                    return None
                return signature(result(*kinds), *kinds)

        pairs = (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)
        for name in names or (emit,):
            infer_global(name, types.Function(type("Template", (Template,), {"key": name})))
            for kinds in pairs if names else [(types.VarArg(types.Any),)]:
                lower_builtin(name, *kinds)(emit)
        return emit

    return define


def shuffle(b: Any, first: Any, second: Any, order: Any) -> Any:
    return b.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(order)), list(order)))


def call(b: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return b.call(cgutils.get_or_insert_function(b.module, kind, name), values)


def parts(context: Any, b: Any, kind: Any, value: Any) -> Parts:
    """Return an operand's parts. A number is copied into every lane."""
    if kind == REAL:
        return value, None
    if kind in (COMPLEX, WIDE):
        return b.extract_value(value, 0), b.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        halves = (parts(context, b, kind.underlying_float, b.extract_value(value, at))[0] for at in (0, 1))
        return next(halves), next(halves)
    one = b.insert_element(VECTOR(None), context.cast(b, value, kind, types.float32), INT32(0))
    return shuffle(b, one, one, [0] * LANES), None


def joined(b: Any, real: Any, imag: Any = None) -> Any:
    return real if imag is None else cgutils.pack_struct(b, [real, imag])


def _widened(b: Any, x: Parts) -> Parts:
    real, imag = (it if it is None or it.type == WIDE_VECTOR else b.fpext(it, WIDE_VECTOR) for it in x)
    return real, imag


def _widest(*kinds: Any) -> Any:
    if WIDE in kinds:
        return WIDE
    return COMPLEX if any(kind == COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else REAL


def _real(*_: Any) -> Any:
    return REAL


def _lanewise(result: Callable[..., Any], *names: Any) -> Callable[[Callable[..., Parts]], Any]:
    """Like ``builtin``, for a function from a builder and its operands' parts to the result's."""

    def define(compute: Callable[..., Parts]) -> Any:
        def emit(context: Any, b: Any, sig: Any, values: Any) -> Any:
            operands = [parts(context, b, *each) for each in zip(sig.args, values, strict=True)]
            if sig.return_type == WIDE:
                operands = [_widened(b, each) for each in operands]
            return joined(b, *compute(b, *operands))

        emit.__name__, emit.__doc__ = compute.__name__, compute.__doc__
        return builtin(result, *names)(emit)

    return define


def _product(b: Any, x: Any, y: Any) -> Any:
    return None if x is None or y is None else b.fmul(x, y, flags=_FUSE)


def _sum(b: Any, x: Any, y: Any) -> Any:
    return y if x is None else x if y is None else b.fadd(x, y, flags=_FUSE)


def _difference(b: Any, x: Any, y: Any) -> Any:
    return x if y is None else b.fneg(y) if x is None else b.fsub(x, y, flags=_FUSE)


@_lanewise(_widest, operator.add, operator.iadd)
def _add(b: Any, x: Parts, y: Parts) -> Parts:
    return _sum(b, x[0], y[0]), _sum(b, x[1], y[1])


@_lanewise(_widest, operator.sub, operator.isub)
def _subtract(b: Any, x: Parts, y: Parts) -> Parts:
    return _difference(b, x[0], y[0]), _difference(b, x[1], y[1])


def multiplied(b: Any, x: Parts, y: Parts) -> Parts:
    real = _difference(b, _product(b, x[0], y[0]), _product(b, x[1], y[1]))
    return real, _sum(b, _product(b, x[0], y[1]), _product(b, x[1], y[0]))


_lanewise(_widest, operator.mul, operator.imul)(multiplied)


@_lanewise(_widest)
def add_product(b: Any, start: Parts, x: Parts, y: Parts) -> Parts:
    """start + x × y, in four fused steps and not six. They wait on each other, so it suits short sums."""
    real = _difference(b, _sum(b, start[0], _product(b, x[0], y[0])), _product(b, x[1], y[1]))
    return real, _sum(b, _sum(b, start[1], _product(b, x[0], y[1])), _product(b, x[1], y[0]))


@_lanewise(_widest, operator.truediv, operator.itruediv)
def _divide(b: Any, x: Parts, y: Parts) -> Parts:
    assert y[1] is None, "lanes can be divided only by real values"
    return b.fdiv(x[0], y[0]), None if x[1] is None else b.fdiv(x[1], y[0])


@_lanewise(_real, operator.gt)
def _greater(b: Any, x: Parts, y: Parts) -> Parts:
    return b.select(b.fcmp_ordered(">", x[0], y[0]), VECTOR([1.0] * LANES), VECTOR(None)), None


@_lanewise(_real, operator.lt)
def _less(b: Any, x: Parts, y: Parts) -> Parts:
    return b.select(b.fcmp_ordered("<", x[0], y[0]), VECTOR([1.0] * LANES), VECTOR(None)), None


@_lanewise(_widest)
def splat(b: Any, x: Parts) -> Parts:
    """Lanes that all hold one real or complex number."""
    return x


@_lanewise(lambda _: WIDE)
def widen(b: Any, x: Parts) -> Parts:
    return x


@_lanewise(lambda _: COMPLEX)
def narrow(b: Any, x: Parts) -> Parts:
    return b.fptrunc(x[0], VECTOR), b.fptrunc(x[1], VECTOR)


@_lanewise(lambda *_: COMPLEX)
def make_complex(b: Any, x: Parts, y: Parts) -> Parts:
    return x[0], y[0]


@_lanewise(_real)
def real(b: Any, x: Parts) -> Parts:
    return x[0], None


@_lanewise(_real)
def imag(b: Any, x: Parts) -> Parts:
    return x[1], None


@_lanewise(_widest)
def conj(b: Any, x: Parts) -> Parts:
    return x[0], b.fneg(x[1])


@_lanewise(_real)
def abs2(b: Any, x: Parts) -> Parts:
    return _sum(b, _product(b, x[0], x[0]), _product(b, x[1], x[1])), None


@_lanewise(_real)
def sqrt(b: Any, x: Parts) -> Parts:
    return call(b, f"llvm.sqrt.v{LANES}f32", VECTOR, x[0]), None


@_lanewise(_real)
def nearest_whole(b: Any, x: Parts) -> Parts:
    return call(b, f"llvm.rint.v{LANES}f32", VECTOR, x[0]), None


def _rough_power(b: Any, x: Any, shift: int, combine: Any, bias: int) -> Any:
    """A float's bits are nearly its logarithm, so shifting them takes a root."""
    whole = ir.VectorType(INT32, LANES)
    return b.bitcast(
        combine(whole([bias] * LANES), b.lshr(b.bitcast(x, whole), whole([shift] * LANES))), VECTOR
    )


@_lanewise(_real)
def rough_inverse_root(b: Any, x: Parts) -> Parts:
    """1 / √x, within 4%. It is finite at zero."""
    return _rough_power(b, x[0], 1, b.sub, 0x5F37642F), None


@_lanewise(_real)
def rough_fourth_root(b: Any, x: Parts) -> Parts:
    """Within 4%."""
    return _rough_power(b, x[0], 2, b.add, 0x2F9A8000), None


@_lanewise(_real)
def maximum(b: Any, x: Parts, y: Parts) -> Parts:
    """The larger in each lane, or ``y`` where either is NaN."""
    return b.select(b.fcmp_ordered(">", x[0], y[0]), x[0], y[0]), None


@_lanewise(_real)
def minimum(b: Any, x: Parts, y: Parts) -> Parts:
    """The smaller in each lane, or ``y`` where either is NaN."""
    return b.select(b.fcmp_ordered("<", x[0], y[0]), x[0], y[0]), None


def _fold(b: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (8, 4, 2, 1):
        vector = combine(*(shuffle(b, vector, vector, range(at, at + half)) for at in (0, half)))
    return b.extract_element(vector, INT32(0))


@builtin(lambda _: types.float32)
def largest(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The largest of the lanes."""
    return _fold(b, values[0], lambda x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@builtin(lambda _: types.int64)
def positive_lanes(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """A number whose bit n is set if lane n is over zero."""
    return b.zext(b.bitcast(b.fcmp_ordered(">", values[0], VECTOR(None)), ir.IntType(LANES)), ir.IntType(64))


@builtin(lambda _: types.int64)
def lowest_bit(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The place of a number's lowest set bit."""
    return b.cttz(values[0], cgutils.false_bit)


@builtin({REAL: types.float32, COMPLEX: types.complex64, WIDE: types.complex128}.get)
def total(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """The sum of the lanes."""
    sums = [_fold(b, half, b.fadd) for half in parts(context, b, sig.args[0], values[0]) if half is not None]
    return cgutils.pack_struct(b, sums) if len(sums) == 2 else sums[0]


@builtin(lambda kind, *_: kind)
def window(context: Any, b: Any, sig: Any, values: Any) -> Any:
    """window(x, y, n): the 16 lanes from lane n of x on, running into y. n must be a constant."""
    order = range(sig.args[2].literal_value, sig.args[2].literal_value + LANES)
    first, second = (parts(context, b, sig.args[at], values[at]) for at in (0, 1))
    return joined(b, *(shuffle(b, x, y, order) for x, y in zip(first, second, strict=True) if x is not None))
