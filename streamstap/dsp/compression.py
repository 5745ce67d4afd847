"""Range compression: from a CPI's samples as they were sent to range bins with phase exp(−j4πR/λ)."""

import bisect
import itertools
from functools import lru_cache

import numpy as np
import scipy.fft

from streamstap._native.threads import share
from streamstap.dsp.band import BAND_CENTRES
from streamstap.dsp.gate import hold_gate
from streamstap.dsp.geometry import has_leakage
from streamstap.dsp.leakage import remove_leakage, without_offset
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray
from streamstap.model.config import Window
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, as_complex

_CACHED_FILTERS = 32
# So many samples go through every step together, and stay in the cache meanwhile.
_RUN_SAMPLES = 1 << 16


class Output:
    """Memory for one result after another, which saves the system from clearing it for each."""

    def __init__(self) -> None:
        self._array = np.empty(0, np.complex64)

    def take(self, *shape: int) -> ComplexArray:
        if self._array.shape != shape:
            self._array = np.empty(shape, np.complex64)
        return self._array


def compress(
    cpi: Cpi, window: Window, threads: int = 1, output: Output | None = None
) -> tuple[AnyArray, ...]:
    """Return the CPI's range-compressed pieces, each (pulse, channel, range). White noise keeps its power.

    Pieces that need no work come back untouched. Any others give one complex64 array, which does not depend
    on how the pulses were cut into blocks. A range gate that slides is held where it was in the middle.
    """
    pieces = _compress(cpi, window, threads, output)
    if has_leakage(cpi):
        with np.errstate(invalid="ignore", over="ignore"):
            remove_leakage(pieces[0], wraps=not cpi.waveform.real_valued)
    if not cpi.gate_offsets:
        return pieces
    cuts = list(itertools.accumulate(map(len, cpi.pieces)))[:-1]
    parts = np.split(pieces[0], cuts) if len(pieces) == 1 else list(pieces)
    return hold_gate(parts, cpi.gate_offsets, BAND_CENTRES.get(cpi.domain))


def _compress(cpi: Cpi, window: Window, threads: int, output: Output | None) -> tuple[AnyArray, ...]:
    if not cpi.pieces or (cpi.domain == "range" and cpi.waveform.phase_sign == -1):
        return cpi.pieces
    (channels, samples), starts = cpi.pieces[0].shape[1:3], [0, *itertools.accumulate(map(len, cpi.pieces))]
    weights, response, bins = None, None, samples
    if cpi.domain == "frequency":
        weights = _frequency_weights(window, samples, cpi.waveform.centered)
        bins = samples // 2 if cpi.waveform.real_valued else samples
    elif cpi.domain == "raw":
        response, bins = _response(cpi, window), samples - cpi.waveform.chirp_samples(cpi.radar) + 1
    out = (output or Output()).take(starts[-1], channels, samples if response is None else len(response))
    step = 4 * -(-_RUN_SAMPLES // (4 * channels * samples))  # SciPy transforms four lines at a time

    def compress_run(_: int, first: int) -> None:
        run = out[first : first + step]
        # A bad sample spoils its own pulse, which later stages notice and report.
        with np.errstate(invalid="ignore", over="ignore"):
            for index in range(
                bisect.bisect(starts, first) - 1, bisect.bisect_left(starts, first + len(run))
            ):
                start = max(first, starts[index])
                piece = as_complex(cpi.pieces[index][start - starts[index] : first + step - starts[index]])
                piece = piece.conj() if cpi.waveform.phase_sign == 1 else piece
                if cpi.waveform.real_valued and weights is not None:
                    piece = without_offset(piece.real, weights.real)
                target = out[start : start + len(piece), :, :samples]
                np.copyto(target, piece) if weights is None else np.multiply(piece, weights, out=target)
            if response is not None:
                run[..., samples:] = 0
                np.multiply(scipy.fft.fft(run, overwrite_x=True), response, out=run)
            if cpi.domain != "range":
                done = scipy.fft.ifft(run, norm="forward", overwrite_x=True)
                if not np.may_share_memory(done, run):
                    run[:] = done

    share(range(0, len(out), step), threads, compress_run)
    return (out[..., :bins],)


def _response(cpi: Cpi, window: Window) -> ComplexArray:
    waveform, rate_hz = cpi.waveform, SPEED_OF_LIGHT_MPS / (2 * cpi.radar.range_spacing_m)
    assert waveform.chirp_bandwidth_hz is not None
    assert waveform.chirp_duration_s is not None
    # The bandwidth describes the stored samples, and conjugating them reverses the sweep.
    sweep = -waveform.phase_sign * waveform.chirp_bandwidth_hz / rate_hz
    # Whole echoes never wrap round, so the transform need be no longer than the pulse.
    length = scipy.fft.next_fast_len(cpi.pieces[0].shape[2])
    return _matched_filter(
        window, waveform.chirp_samples(cpi.radar), sweep, waveform.chirp_duration_s * rate_hz, length
    )


def unit_taper(window: Window, length: int) -> FloatArray:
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
    weights: ComplexArray = (unit_taper(window, length) * ramp).astype(np.complex64)
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=_CACHED_FILTERS)
def _matched_filter(window: Window, taps: int, sweep: float, duration: float, length: int) -> ComplexArray:
    """Return the response matched to a chirp of ``duration`` samples and ``sweep`` cycles a sample."""
    time = np.arange(taps) - duration / 2
    replica = unit_taper(window, taps) * np.exp(1j * np.pi * sweep / duration * time**2)
    response: ComplexArray = scipy.fft.fft(replica, length, norm="forward").conj().astype(np.complex64)
    response.flags.writeable = False
    return response
