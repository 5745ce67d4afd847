"""I and Q that are stored without a sign: how to restore it, and how to tell the coding from the values."""

from typing import Any, Literal, NamedTuple

import numpy as np

from streamstap.model.arrays import AnyArray

Kind = Literal["wrapped", "offset"]

CONVERTER_BITS = (8, 10, 12, 14, 16, 24, 32)
_FEWEST_VALUES = 32
# Echoes crowd around their zero. A full-scale sinusoid, the least crowded signal, gives a ratio of 0.35.
_CROWDED_RATIO = 0.15


class Unsigned(NamedTuple):
    """Two's complement ("wrapped") or offset binary ("offset") from a converter of so many bits."""

    kind: Kind
    bits: int

    def signed(self, values: AnyArray) -> AnyArray:
        half_scale = 2.0 ** (self.bits - 1)
        if self.bits == 8 * values.itemsize:
            values = _viewed(values, "u")
        if self.kind == "offset":
            return values - half_scale
        return np.where(values >= half_scale, values - 2 * half_scale, values)


def likely_unsigned(values: AnyArray) -> Unsigned | None:
    """Return the coding that some stored values show beyond doubt. None also stands for plain signed ones."""
    levels = _levels(values)
    if len(levels) < _FEWEST_VALUES:
        return None
    if levels.min() < 0:
        bits = 8 * values.itemsize
        if values.dtype.kind == "f":
            return None
        if _at_both_ends(levels + 2.0 ** (bits - 1), bits):
            return Unsigned("offset", bits)
        wrapped = values.dtype.kind == "u" and _at_both_ends(levels % 2.0**bits, bits)
        return Unsigned("wrapped", bits) if wrapped else None
    room = 8 * values.itemsize - (values.dtype.kind == "i")
    widths = [bits for bits in CONVERTER_BITS if levels.max() < 2**bits and bits <= room]
    if widths and _at_both_ends(levels, widths[0]) and np.ptp(levels) > 0.99 * 2 ** widths[0]:
        return Unsigned("wrapped", widths[0])
    for bits in widths:
        # A receiver's own offset could be near a small power of two by chance, but is never that large.
        slack = 2.0 ** (bits - 1) * (0.05 if bits >= 16 else 0.004)
        signed = levels - 2 ** (bits - 1)
        crowded = (np.abs(signed) < 2 ** (bits - 2)).mean() > 0.6
        if crowded and abs(np.median(signed)) <= max(1.0, slack, 0.15 * float(signed.std())):
            return Unsigned("offset", bits)
    return None


def with_width(kind: Kind, values: AnyArray) -> Unsigned:
    """Return a stated coding with the width that the values show, or else with that of their type."""
    likely = likely_unsigned(values)
    if likely and likely.kind == kind:
        return likely
    levels = _levels(values)
    if kind == "offset" and len(levels) and levels.min() > 0:
        for bits in CONVERTER_BITS:
            if levels.max() < 2**bits and abs(np.median(levels) / 2 ** (bits - 1) - 1) < 0.25:
                return Unsigned(kind, bits)
    return Unsigned(kind, 8 * values.itemsize if values.dtype.kind == "u" else 16)


def spoils_signed(coding: Unsigned, values: AnyArray) -> bool:
    """Say whether the values have a sign already, and ``coding`` would change them."""
    levels = _levels(values)
    if values.dtype.kind == "u" or len(levels) < _FEWEST_VALUES or not 0.2 < (levels < 0).mean() < 0.8:
        return False
    if coding.kind == "wrapped":
        return bool(levels.max() >= 2 ** (coding.bits - 1))
    return values.dtype.kind == "f" or coding.bits != 8 * values.itemsize or likely_unsigned(values) is None


def _viewed(values: AnyArray, kind: str) -> AnyArray:
    """Return integers with their bits taken as signed ("i") or unsigned ("u"). Floats stay as they are."""
    if values.dtype.kind == "f":
        return values
    dtype: np.dtype[Any] = np.dtype(f"{values.dtype.byteorder}{kind}{values.itemsize}")
    return values.view(dtype)


def _levels(values: AnyArray) -> AnyArray:
    """Return the values, with integers as signed, less the zeros that fill gaps under any coding."""
    with np.errstate(invalid="ignore"):  # a signalling NaN
        levels = _viewed(values, "i").astype(np.float64)
    return np.extract(np.isfinite(levels) & (levels != 0), levels)


def _at_both_ends(levels: AnyArray, bits: int) -> bool:
    """Say whether values from 0 to 2**bits crowd at both ends of that range, other than by clipping."""
    share = levels[(levels > levels.min()) & (levels < levels.max())] / 2.0**bits
    ends, middle = (np.abs(share - 0.5) > 3 / 8).sum(), (np.abs(share - 0.5) < 1 / 8).sum()
    both = levels.min() < 2.0**bits / 8 and levels.max() > 2.0**bits * 7 / 8
    return bool(both and ends >= max(_FEWEST_VALUES, len(share) / 4) and middle < _CROWDED_RATIO * ends)
