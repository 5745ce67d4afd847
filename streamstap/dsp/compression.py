"""Range compression: from a CPI's samples as they were sent to range bins with phase exp(−j4πR/λ)."""

from functools import lru_cache

import numpy as np
import scipy.fft

from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray
from streamstap.model.config import Window
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, as_complex

_CACHED_FILTERS = 32


def compress(cpi: Cpi, window: Window) -> tuple[AnyArray, ...]:
    """Return the CPI's range-compressed pieces, each (pulse, channel, range). White noise keeps its power.

    Pieces that need no work come back untouched. Any others are joined first, so that the one complex64
    array returned does not depend on how the pulses were cut into blocks.
    """
    if not cpi.pieces or (cpi.domain == "range" and cpi.waveform.phase_sign == -1):
        return cpi.pieces
    # A bad sample spoils its own pulse, which later stages notice and report.
    with np.errstate(invalid="ignore", over="ignore"):
        if cpi.domain == "frequency":
            return (_from_frequency(cpi, window),)
        if cpi.domain == "raw":
            return (_from_raw(cpi, window),)
        return (_joined(cpi, cpi.pieces[0].shape[2]),)


def _joined(cpi: Cpi, length: int) -> ComplexArray:
    """Copy the pieces into one array in our sign convention, padding each pulse with zeros to ``length``."""
    channels, samples = cpi.pieces[0].shape[1:3]
    joined = np.empty((sum(map(len, cpi.pieces)), channels, length), np.complex64)
    np.concatenate([as_complex(piece) for piece in cpi.pieces], out=joined[..., :samples])
    joined[..., samples:] = 0
    if cpi.waveform.phase_sign == 1:
        np.conjugate(joined, out=joined)
    return joined


def _from_frequency(cpi: Cpi, window: Window) -> ComplexArray:
    samples = cpi.pieces[0].shape[2]
    spectra = _joined(cpi, samples)
    spectra *= _frequency_weights(window, samples, cpi.waveform.centered)
    profiles: ComplexArray = scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)
    return profiles


def _from_raw(cpi: Cpi, window: Window) -> ComplexArray:
    waveform, samples = cpi.waveform, cpi.pieces[0].shape[2]
    taps = waveform.chirp_samples(cpi.radar)
    assert waveform.chirp_bandwidth_hz is not None
    assert waveform.chirp_duration_s is not None
    rate_hz = SPEED_OF_LIGHT_MPS / (2 * cpi.radar.range_spacing_m)
    # The bandwidth describes the stored samples, and conjugating them reverses the sweep.
    sweep = -waveform.phase_sign * waveform.chirp_bandwidth_hz / rate_hz
    # Whole echoes never wrap round, so the transform need be no longer than the pulse.
    length = scipy.fft.next_fast_len(samples)
    spectra = scipy.fft.fft(_joined(cpi, length), overwrite_x=True)
    spectra *= _matched_filter(window, taps, sweep, waveform.chirp_duration_s * rate_hz, length)
    return np.ascontiguousarray(scipy.fft.ifft(spectra, overwrite_x=True)[..., : samples - taps + 1])


def _unit_taper(window: Window, length: int) -> FloatArray:
    """Return a symmetric taper of unit energy. Hann's zeros lie just outside it, so every sample counts."""
    if window == "hann":
        taper = np.hanning(length + 2)[1:-1]
    else:
        taper = np.hamming(length) if window == "hamming" else np.ones(length)
    return taper / float(np.linalg.norm(taper))


@lru_cache(maxsize=_CACHED_FILTERS)
def _frequency_weights(window: Window, length: int, centered: bool) -> ComplexArray:
    """Return the taper, with the phase ramp that moves zero delay to the middle bin where asked."""
    shift = length // 2 if centered else 0
    ramp = np.exp(-2j * np.pi * shift * np.arange(length) / length)
    weights: ComplexArray = (np.sqrt(length) * _unit_taper(window, length) * ramp).astype(np.complex64)
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=_CACHED_FILTERS)
def _matched_filter(window: Window, taps: int, sweep: float, duration: float, length: int) -> ComplexArray:
    """Return the response matched to a chirp of ``duration`` samples and ``sweep`` cycles a sample."""
    time = np.arange(taps) - duration / 2
    replica = _unit_taper(window, taps) * np.exp(1j * np.pi * sweep / duration * time**2)
    response: ComplexArray = scipy.fft.fft(replica, length).conj().astype(np.complex64)
    response.flags.writeable = False
    return response
