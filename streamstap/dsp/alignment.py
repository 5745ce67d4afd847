"""Channel alignment.

Channel k sees the ground τₖ = dₖ / v early, seldom a whole number of pulses. Shifting its taper by τₖ and
multiplying its spectrum by exp(−j2π f τₖ) removes that exactly, with f taken around the clutter's Doppler
centroid. Here time is in pulses and frequency in cycles a pulse.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap._native.jit import part
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.pulses import Radar

# The channels' common aperture never shrinks below this share of the CPI; beyond it, alignment is partial.
_LEAST_APERTURE = 0.25
# Less of a resultant than this, and the ground's spectrum has no centre to speak of.
_LEAST_RESULTANT = 0.1
# A cell with this many times the median misfit counts for half in a delay.
_OUTLIER_MISFIT, _SLOPE_ROUNDS = 10.0, 8


class Beam(NamedTuple):
    """The centre and standard deviation of the ground's Doppler spectrum, in cycles a pulse."""

    centroid: float
    width: float


class Flight(NamedTuple):
    """The numbers of a header that kernels need.

    The last three are those of a producer's motion compensation.
    """

    speed_mps: float  # 0 where it is unknown
    wavelength_m: float
    prf_hz: float
    offset: float = 0.0  # what it took from every Doppler
    removed_mps2: float = 0.0  # the range acceleration that it took out
    reference_m: float = math.nan  # the range of the point that it followed


def geometric_delays(radar: Radar, channels: tuple[int, ...]) -> FloatArray | None:
    """Return each channel's lead in pulses, about the array's middle; None without a moving array."""
    if not radar.platform_speed_mps or radar.phase_centers_m is None:
        return None
    leads = np.array(radar.phase_centers_m)[list(channels)] * radar.prf_hz
    if np.abs(leads).max() > 1e12 * radar.platform_speed_mps:  # as good as standing, and it would overflow
        return None
    return _centred(leads / radar.platform_speed_mps)


def _centred(delays: FloatArray) -> FloatArray:
    return np.asarray(delays - (delays.max() + delays.min()) / 2)


@part
def doppler_drift(flight: Flight, range_m: float, centroid: float, pulses: int) -> float:
    """Return how fast the ground's Doppler falls, 2 v² cos²(squint) / (λ R), in cycles a pulse².

    It is zero where the range is too short for a quadratic to describe the phase.
    """
    speed = flight.speed_mps
    if not speed or range_m < max(10 * speed * pulses / flight.prf_hz, 1e-9):
        return 0.0
    closing = (centroid + flight.offset) * flight.prf_hz * flight.wavelength_m / 2
    acceleration = max(speed**2 - closing**2, 0.0) / range_m - flight.removed_mps2
    drift = 2 * acceleration / (flight.wavelength_m * flight.prf_hz**2)
    return drift if abs(drift) * pulses < 0.5 else 0.0


def aperture(pulses: int, delays: FloatArray) -> float:
    """Return the length, in pulses, of the stretch of ground that every channel sees."""
    return max(pulses - float(np.ptp(delays)), _LEAST_APERTURE * pulses)


def tapers(pulses: int, delays: FloatArray, drift: float, hann: bool = True) -> ComplexArray:
    """Return (channel, pulse) tapers of unit energy, shifted by the delays, that also undo the drift."""
    length = aperture(pulses, delays)
    time = np.arange(pulses) - (pulses - 1) / 2
    shifts = delays * (pulses - length) / max(float(np.ptp(delays)), 1e-12)
    places = (time + shifts[:, None]) / length
    if hann:
        weights = np.cos(np.pi * np.clip(places, -0.5, 0.5)) ** 2 / np.sqrt(3 / 8)
    else:
        weights = np.clip((0.5 - np.abs(places)) * length + 0.5, 0, 1)
    chirp = np.exp(1j * np.pi * drift * (time + delays[:, None]) ** 2)
    return np.asarray(weights * chirp / np.sqrt(length), np.complex64)


def frequencies(rows: int, centroid: float) -> FloatArray:
    """Return each Doppler row's frequency, as the alias nearest to the centroid."""
    return np.asarray((np.arange(rows) / rows - centroid + 0.5) % 1 - 0.5 + centroid)


def ramps(rows: int, delays: FloatArray, centroid: float) -> ComplexArray:
    """Return the (channel, row) phase ramps that remove the delays."""
    return np.exp(-2j * np.pi * delays[:, None] * frequencies(rows, centroid)).astype(np.complex64)


def resultant(ground: FloatArray) -> complex:
    """Return a (row,) ground spectrum's mean of exp(j2πf)."""
    phasors = np.exp(2j * np.pi * np.arange(len(ground)) / len(ground))
    return complex(ground @ phasors) / (float(ground.sum()) + 1e-300)


@part
def beam_of(resultant: complex, rows: int, near: float) -> Beam:
    """Return the beam that a spectrum's resultant shows, with the alias of its centroid nearest ``near``.

    A spectrum with no centre gives ``near`` itself and a width that favours no Doppler.
    """
    if abs(resultant) < _LEAST_RESULTANT:
        return Beam(near, 1.0)
    centroid = (cmath.phase(resultant) / math.tau - near + 0.5) % 1 - 0.5 + near
    return Beam(centroid, max(math.sqrt(-2 * math.log(min(abs(resultant), 1.0))) / math.tau, 1 / rows))


@part
def likelier_alias(centroid: float, signature: ComplexArray, delays: FloatArray) -> float:
    """Choose between the two aliases of a centroid near ±PRF/2, which are equally plausible squints.

    The wrong one leaves a phase of 2πτₖ in the ground's channel signature, far more than channel errors do.
    """
    if abs(centroid) < 0.4:
        return centroid
    turn, own, other = -math.copysign(1.0, centroid), 0j, 0j
    for k in range(len(signature)):
        own, other = own + signature[k], other + signature[k] * cmath.rect(1.0, -math.tau * turn * delays[k])
    return centroid + turn if abs(other) > 1.1 * abs(own) else centroid


def measure_delays(snapshots: ComplexArray, delays: FloatArray, centroid: float, reach: float) -> FloatArray:
    """Return better delays, from the phase slope left between channels in (bin, channel, row) spectra.

    ``delays`` have been removed already. Each channel's neighbour in the array is sought within ``reach``
    pulses of it. In that search a cell counts for no more than the typical ground of its row, so that movers
    cannot pull it.
    """
    rows = snapshots.shape[2]
    cross = snapshots[:, 1:] * snapshots[:, :-1].conj()
    size = np.abs(cross)
    typical = np.median(size, axis=0)
    spectrum = (cross * (typical / (size + typical + np.finfo(np.float32).tiny))).sum(axis=0, dtype=complex)
    offsets = frequencies(rows, centroid) - centroid
    order = np.argsort(offsets)
    lags = scipy.fft.fftfreq(8 * rows, 1 / rows)
    match = np.abs(scipy.fft.fft(spectrum[:, order], 8 * rows)) * (np.abs(lags) <= reach)
    steps = lags[match.argmax(axis=1)]
    phases = np.angle((spectrum * np.exp(-2j * np.pi * steps[:, None] * offsets)).sum(axis=1))
    steps = [
        _refine_slope(cross[:, k], offsets, (phases[k], 2 * np.pi * steps[k])) / (2 * np.pi)
        for k in range(len(steps))
    ]
    return _centred(delays + np.concatenate([[0.0], np.cumsum(steps)]))


def _refine_slope(cross: ComplexArray, offsets: FloatArray, line: tuple[float, float]) -> float:
    """Return the slope of (bin, row) cross products' phase against the rows' ``offsets``, from a rough line.

    Each cell counts by its power, as far as it fits the line. Bright static points help, and movers do not.
    """
    (phase, slope), size, angles = line, np.abs(cross).astype(float), np.angle(cross)
    for _ in range(_SLOPE_ROUNDS):
        errors = (angles - (phase + np.pi + slope * offsets)) % math.tau - np.pi
        misfit = size * errors**2
        weights = size / (1 + misfit / (_OUTLIER_MISFIT * np.median(misfit) + 1e-300))
        mass, pull = weights.sum(axis=0) + 1e-300, (weights * errors).sum(axis=0)
        middle = mass @ offsets / mass.sum()
        change = np.clip(pull @ (offsets - middle) / (mass @ (offsets - middle) ** 2 + 1e-300), -np.pi, np.pi)
        phase, slope = phase + pull.sum() / mass.sum() - change * middle, slope + change
    return float(slope)
