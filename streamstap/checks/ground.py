"""What a short stretch of ground shows of the channels, with nothing taken from the header.

A channel that leads its neighbour by τ pulses has the ground's Doppler f with a further phase of 2π f τ.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.dsp import alignment
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray

# Ground is this far over the quiet rows, which hold the noise and any jammer. A channel has none of it under
# the second figure.
_OVER_FLOOR, _NO_ECHO = 8.0, 1.6
# Further down the beam's skirts, its Doppler ambiguities bend the phase.
_UNDER_PEAK = 30.0
# One echo fills four rows, whatever its phases.
_LEAST_ROWS = 8
# The mean of the cells' unit phasors, once the slope is removed. Noise gives about 0.05.
_LEAST_COHERENCE = 0.6
# A pulse with this many times the usual amplitude holds a burst, which comes to all channels at once.
_HIT = 3.0
# No cell counts for more than this many times the median power of its row.
_MOVER = 5.0
# The error in what is subtracted for a jammer is common to all rows, so their scatter does not show it.
_JAMMED_BIAS = 0.07
_LAG_STEPS = 4  # to a pulse, in the search


class Slopes(NamedTuple):
    """How far each of ``channels`` leads the one before it, in pulses."""

    channels: tuple[int, ...]
    steps: FloatArray
    stds: FloatArray
    beam: alignment.Beam


class Ground(NamedTuple):
    shows: bool = False
    without_echo: tuple[int, ...] = ()
    slopes: Slopes | None = None  # None where the ground is too narrow, or differs between the channels
    jammed: bool = False  # whether the channels share something at all Dopplers


def _spectra(samples: ComplexArray) -> ComplexArray:
    pulses, amplitudes = samples.shape[2], np.abs(samples[::4]).sum(axis=(0, 1))
    hit = amplitudes > _HIT * np.partition(amplitudes, pulses // 2)[pulses // 2]
    return np.asarray(scipy.fft.fft(samples * (np.hanning(pulses + 2)[1:-1] * ~hit).astype(np.float32)))


def measure_ground(samples: ComplexArray) -> Ground:
    """Measure (bin, channel, pulse) samples."""
    spectra, pulses = _spectra(samples), samples.shape[2]
    sizes = np.abs(spectra)
    levels = np.partition(sizes, len(sizes) // 2, axis=0)[len(sizes) // 2].astype(float) ** 2
    over = levels / (np.partition(levels, pulses // 6, axis=1)[:, pulses // 6, None] + 1e-300)

    def cross(rows: IntArray, channels: IntArray) -> ComplexArray:
        """Return the (pair, row) mean of unit phasors, in which a mover counts as one cell."""
        cells, scales = (each.take(rows, axis=2, mode="wrap")[:, channels] for each in (spectra, sizes))
        phasors = cells / (scales + np.float32(1e-30))
        return np.asarray((phasors[:, 1:] * phasors[:, :-1].conj()).mean(axis=0))

    quiet = np.argsort(over[0])[: pulses // 2 : max(pulses // 32, 1)]
    jammed = bool(np.abs(cross(quiet, np.arange(len(over))).mean(axis=1)).max(initial=0) > _LEAST_COHERENCE)
    strong = np.minimum(over, np.roll(over, 1, axis=1)).max(axis=0) > _OVER_FLOOR
    if not strong.any():
        return Ground(jammed=jammed)
    echoes = over[:, strong].mean(axis=1)
    # The median of a few cells scatters, and the floor lies at the low end of that.
    dead = (echoes < _NO_ECHO * np.median(over, axis=1).clip(1, 2)) & (echoes.max() > 2 * _OVER_FLOOR)
    live = np.flatnonzero(~dead)
    level = over[live].mean(axis=0)
    rows = _run_about_peak(level > max(_OVER_FLOOR, level.max() / _UNDER_PEAK), int(level.argmax()))
    slopes = _fit_slopes(cross(rows, live), live, level - 1) if len(rows) and len(live) > 1 else None
    return Ground(True, tuple(np.flatnonzero(dead).tolist()), slopes, jammed)


def measure_under_jammer(samples: ComplexArray) -> Slopes | None:
    """Measure many (bin, channel, pulse) samples, less the cross-spectrum that a jammer has in every row."""
    spectra = _spectra(samples)
    powers = (np.abs(spectra) ** 2).mean(axis=1, keepdims=True)
    weights = 1 / np.maximum(powers / (_MOVER * np.median(powers, axis=0) + np.float32(1e-30)), 1)
    level = (powers * weights).mean(axis=(0, 1), dtype=float)
    level = np.mean([np.roll(level, shift) for shift in range(-2, 3)], axis=0)
    cross = (spectra[:, 1:] * spectra[:, :-1].conj() * weights).mean(axis=0, dtype=complex)
    quiet = level <= np.quantile(level, 0.6)
    excess = level - (floor := level[quiet].mean())
    rows = _run_about_peak(excess > max(floor / 2, excess.max() / _UNDER_PEAK), int(level.argmax()))
    ground = (cross - cross[:, quiet].mean(axis=1, keepdims=True)).take(rows, axis=1, mode="wrap")
    slopes = _fit_slopes(ground / (np.abs(ground) + 1e-300), np.arange(samples.shape[1]), excess)
    return slopes and slopes._replace(stds=np.hypot(slopes.stds, _JAMMED_BIAS * slopes.steps))


def _run_about_peak(strong: BoolArray, peak: int) -> IntArray:
    """Return the rising numbers of the strong rows that join the peak. They may pass either end."""
    weak = np.flatnonzero(~np.roll(strong, -peak))
    return peak + np.arange(weak[-1] + 1 - len(strong), weak[0]) if len(weak) else weak


def _fit_slopes(cross: ComplexArray, channels: IntArray, spectrum: FloatArray) -> Slopes | None:
    """Fit the (pair, row) phasors of adjacent rows. ``spectrum`` is the ground's, in all rows."""
    rows, pulses = cross.shape[1], len(spectrum)
    if rows < _LEAST_ROWS:
        return None
    offsets = math.tau * (np.arange(rows) - (rows - 1) / 2) / pulses
    lags = scipy.fft.fftfreq(_LAG_STEPS * pulses, 1 / pulses)
    steps = lags[np.abs(scipy.fft.fft(cross, _LAG_STEPS * pulses)).argmax(axis=1)]
    left = cross * np.exp(-1j * steps[:, None] * offsets)
    mean = left.mean(axis=1, keepdims=True)
    if np.abs(mean).min() < _LEAST_COHERENCE:
        return None
    errors = np.angle(left * mean.conj())
    changes = errors @ offsets / (offsets @ offsets)
    freedom = rows / 2 - 2  # the taper makes one cell of two rows
    scatter = ((errors - changes[:, None] * offsets) ** 2).sum(axis=1) / freedom
    # Student's t: a scatter from few rows may be small by chance.
    stds = np.sqrt(scatter / (offsets @ offsets)) * (1 + 8 / freedom)
    beam = alignment.beam_of(alignment.resultant(np.maximum(spectrum, 0)), pulses, 0.0)
    return Slopes(tuple(channels.tolist()), steps + changes, stds, beam)
