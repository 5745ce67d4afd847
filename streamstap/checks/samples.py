"""Faults of the receivers and of the sample format, from a few pulses as they were sent."""

from collections.abc import Iterator

import numpy as np

from streamstap.checks.advice import Advice, advise, named
from streamstap.checks.screen import CONSTANT, COPY, INTEGER_POWER, ODD_SIZE, ON_TOP, PILED, REAL
from streamstap.model.arrays import AnyArray, ComplexArray, IntArray
from streamstap.model.pulses import as_complex
from streamstap.model.warning_codes import Code

# One echo makes a pile of equal values too, but in fewer range bins than this.
_LEAST_BINS = 4
_NEAR = 0.02  # a share of the top
_FULL_SCALE = 2**15 - 1


def check_samples(stored: AnyArray, faults: IntArray, real_valued: bool = False) -> Iterator[Advice]:
    """Name the faults that ``screen`` found signs of, in pulses as a block holds them."""
    faults = np.where(faults == REAL, PILED, faults) if real_valued else faults  # that sign hides a pile
    if (misread := _misread(stored) if np.isin(faults, (ODD_SIZE, PILED, REAL)).any() else None) is not None:
        yield misread
        return
    if (constant := faults == CONSTANT).any() and not constant.all():
        yield dead_channels(np.flatnonzero(constant).tolist(), "The samples never change")
    if len(copies := np.flatnonzero(faults >= COPY)):
        pairs = ", ".join(f"{k} is a copy of {faults[k] - COPY}" for k in copies[:8])
        cause = f"Channel {pairs}, so velocities are wrong. Check what feeds each channel."
        yield advise(Code.COPIED_CHANNEL, cause)
    if len(real := np.flatnonzero(faults == REAL)):
        cause = (
            f"In {named(real)} one of I and Q is zero or follows the other, so every echo has a mirror image"
            " at the opposite Doppler. Check that both are recorded, and how they are interleaved."
        )
        yield advise(Code.REAL_SAMPLES, cause)
    piled = np.flatnonzero((faults == PILED) | (faults == ODD_SIZE)).tolist()
    shares = {k: share for k in piled if (share := clipped_share(as_complex(stored[:, k : k + 1])[:, 0]))}
    if shares:
        cause = (
            f"Up to {100 * max(shares.values()):.2g}% of the samples are clipped in {named(shares)}, which"
            " spreads the ground over all Dopplers and hides movers. Lower the gain."
        )
        yield advise(Code.CLIPPED_SAMPLES, cause)


def dead_channels(channels: list[int], sign: str) -> Advice:
    cause = f"{sign} in {named(channels)}, so slow movers are lost. Check the antenna, cable and receiver."
    return advise(Code.DEAD_CHANNEL, cause)


def clipped_share(samples: ComplexArray) -> float:
    """Return the share of one channel's (pulse, sample) samples that a limiter has held down.

    At any scale and step, it piles more values on the top than lie just under it.
    """
    clipped = np.zeros(samples.shape, bool)
    with np.errstate(all="ignore"):
        real, imag = samples.real, samples.imag
        for values in np.maximum(real, imag), -np.minimum(real, imag), real * real + imag * imag:
            top = values.max()
            on = values > top * np.float32(ON_TOP)
            if (count := np.count_nonzero(on)) < _LEAST_BINS or count == on.size:
                continue
            under = values[~on]
            near = np.count_nonzero(under >= min(under.max(), top * (1 - _NEAR)))
            spread = np.count_nonzero(on.any(axis=0)) >= _LEAST_BINS
            if top in (_FULL_SCALE, _FULL_SCALE + 1) or (spread and count > 2 * near + 4):
                clipped |= on
    return float(clipped.mean())


def _misread(stored: AnyArray) -> Advice | None:
    """Try the other readings of the same bytes. The right one is far smaller than their full range."""
    cause = "The samples look like {}, so the reports mean nothing. Send {}; for a file, set {}."
    swapped = cause.format("bytes in the other order", "little-endian values", "file.byte_order")
    with np.errstate(all="ignore"):
        if stored.ndim == 3:
            values = np.ascontiguousarray(stored).view(np.float32)
            values = values[(values != 0) & (values.byteswap() != 0)]
            usual, other = (
                np.mean((it > 1e-15) & (it < 1e15)) for it in map(np.abs, (values, values.byteswap()))
            )
            return advise(Code.SAMPLE_FORMAT, swapped) if usual < 0.9 and other > 0.99 else None
    size, other, centred = (
        np.square(it, dtype=float).mean() for it in (stored, stored.byteswap(), ~stored ^ 0x7FFF)
    )
    if size > INTEGER_POWER / 2 and centred < size / 4 and np.mean(np.abs(stored + 0.5) > _FULL_SCALE) < 0.3:
        return advise(Code.SAMPLE_FORMAT, cause.format("unsigned values", "signed ones", "file.unsigned"))
    # Samples of 8 bits in the high byte are small when swapped too, but their low byte is empty.
    if size > INTEGER_POWER / 2 and other < size / 3 and (stored & 0xFF).any():
        return advise(Code.SAMPLE_FORMAT, swapped)
    return None
