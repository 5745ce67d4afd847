"""Which type of number some bytes hold, by minimum description length.

Read as their true type, samples have magnitudes in a narrow span, so they can be coded in fewer bits than
they occupy. A wrong type or byte order takes noise for the leading digits and saves less. Each reading is
charged the entropy of its values' magnitudes, plus the digits that are left.
"""

from typing import Any

import numpy as np

from streamstap.model.arrays import AnyArray

WORD_BYTES = 8  # of the widest type
_TYPES = ("f4", "i2", "i1", "f8", "i4", "f2")  # the commonest first, which wins a tie
# In bits for each byte. The wrong byte order of full-scale 16-bit noise, a hard case, costs about 0.5.
_MARGIN = 0.2
_TIE = 0.05
_BIN_BITS = 8  # to state one more bin of a histogram
_FEWEST_BYTES, _FEWEST_LEVELS = 512, 16  # less says too little, and is more likely a test pattern
_LEAST, _MOST = 1e-30, 1e24  # their squares are far outside single precision


def likelier_type(values: AnyArray, *, same_width: bool = False) -> np.dtype[Any] | None:
    """Return a type that fits the bytes of ``values`` (I, Q, I, …) clearly better than their own, if any.

    Integers come back as signed. With ``same_width``, only the other byte order is tried.
    """
    label = values.dtype
    words = values[: len(values) - len(values) % WORD_BYTES].view(np.uint64)
    words = words[words != 0]  # runs of zeros would favour the widest type
    own = words.view(f"u{label.itemsize}")
    if words.nbytes < _FEWEST_BYTES or len(np.unique(own)) < _FEWEST_LEVELS:
        return None
    # Without Q or I, samples are valid in twice the width. But doubles that hold whole numbers do lack "I".
    if not own[1::2].any() or not (own[::2].any() or label.name == "float32"):
        return None
    values = words.view(label)
    costs = {other: _bits_a_byte(words.view(other)) for other in _alternatives(values, same_width)}
    least = min(costs.values(), default=8.0)
    best = next((other for other, bits in costs.items() if bits <= least + _TIE), None)
    if best is None or least > min(_bits_a_byte(values), 8.0) - _MARGIN:
        return None
    return None if best.kind == "i" and label.kind != "f" and _explained(values, least) else best


def beyond_reason(values: AnyArray) -> bool:
    """Say whether floats are mostly vanishing, or often vast or NaN with a payload, as no receiver's are."""
    if values.dtype.kind != "f":
        return False
    kind = np.finfo(values.dtype)
    payload = values.view(f"{values.dtype.byteorder}u{values.itemsize}") % (1 << (kind.nmant - 1)) != 0
    with np.errstate(invalid="ignore"):  # a signalling NaN
        size = np.abs(values.astype(np.float64))
    size = size[(size != 0) & (np.isfinite(size) | payload)]
    vast, vanishing = ~(size < _MOST), size < max(_LEAST, float(kind.smallest_normal))
    return len(size) * values.itemsize >= _FEWEST_BYTES and bool(vast.mean() > 0.02 or vanishing.mean() > 0.9)


def _alternatives(values: AnyArray, same_width: bool) -> list[np.dtype[Any]]:
    label = values.dtype
    own = f"{label.kind.replace('u', 'i')}{label.itemsize}"
    if label.kind == "f" and not beyond_reason(values):  # integers never read as reasonable floats
        names = [name for name in ("f4", "f8") if name != own and not same_width]
    else:  # integers on an offset pass for half precision, which is rare
        names = [own] if same_width else [name for name in _TYPES if name != "f2" or label.kind == "f"]
    orders = "><" if label.byteorder == ">" else "<>"
    return list(dict.fromkeys(np.dtype(order + name) for order in orders for name in names))


def _explained(values: AnyArray, rival_bits_a_byte: float) -> bool:
    """Say whether integers beat a rival once any gain, empty samples and unequal channels are allowed for."""
    width = values.itemsize
    values = values.view(f"{values.dtype.byteorder}i{width}").astype(np.int64)
    gaps = np.diff(np.unique(values))
    if gaps.min() > 2 and np.median(gaps) < 1.5 * gaps.min():
        return True
    pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
    filled = pairs[pairs.any(axis=1)].ravel()
    without_empty = _integer_bits(filled) * len(filled) / len(values)
    by_lane = float(np.mean([_integer_bits(values[lane::4], bin_bits=0) for lane in range(4)]))
    return min(without_empty, by_lane) / width < rival_bits_a_byte - _MARGIN / 2


def _bits_a_byte(values: AnyArray) -> float:
    order, width = values.dtype.byteorder, values.itemsize
    if values.dtype.kind != "f":
        return min(_integer_bits(values.view(f"{order}{kind}{width}")) for kind in "iu") / width
    return 8.0 if beyond_reason(values) else _float_bits(values) / width


def _integer_bits(values: AnyArray, bin_bits: int = _BIN_BITS) -> float:
    """Return the bits for each value: its half-octave from the median, and its place within that."""
    levels = np.sort(values.astype(np.int64))
    step = max(int(np.gcd.reduce(np.diff(levels))), 1)  # over 1 for left-justified values
    steps = (levels.astype(np.float64) - levels[len(levels) // 2]) / step
    half_octaves = np.floor(2 * np.log2(np.abs(steps) + 1))
    digits = np.log2(np.maximum(2 ** (half_octaves / 2) * (2**0.5 - 1), 1))
    bins = (np.sign(steps) * half_octaves).astype(np.int64)
    for number, limit in enumerate((levels[0], levels[-1])):  # clipping piles values up here
        bins[levels == limit], digits[levels == limit] = 200 + number, 0
    return _entropy(bins, bin_bits) + float(digits.mean())


def _float_bits(values: AnyArray) -> float:
    """Return the bits for each value: its sign and exponent, and its mantissa up to the last set bit."""
    length = np.finfo(values.dtype).nmant
    stored = values.view(f"{values.dtype.byteorder}u{values.itemsize}").astype(np.uint64)
    exponents = (stored >> np.uint64(length)).astype(np.int64)
    mantissas = (stored % np.uint64(1 << length)).astype(np.int64) | 1 << length
    used = length - np.log2(mantissas & -mantissas).astype(np.int64)
    return min(
        _entropy(exponents) + length * float((stored != 0).mean()),
        _entropy(exponents * 64 + used) + float(np.maximum(used - 1, 0).mean()),
    )


def _entropy(symbols: AnyArray, bin_bits: int = _BIN_BITS) -> float:
    counts = np.unique(symbols, return_counts=True)[1]
    return float((counts * np.log2(len(symbols) / counts) + bin_bits).sum() / len(symbols))
