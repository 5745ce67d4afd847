"""The adaptive matched filter that is told the true covariance, for a broadside simulated scene."""

import numpy as np
import scipy.fft
import scipy.ndimage

from streamstap.dsp import alignment
from streamstap.evaluation.reproduce.comparison_scenes import PULSES, RUN_IN_CPIS, Ground, static_power
from streamstap.evaluation.simulator import Scene
from streamstap.model.arrays import ComplexArray, FloatArray

# Velocities searched, over one ambiguity. With three channels, a mover between two loses under 0.2 dB.
_BEAMS = 12


def _delays(scene: Scene) -> FloatArray:
    leads = np.array(scene.phase_centers_m) * scene.prf_hz / scene.platform_speed_mps
    return np.asarray(leads - leads.mean())


def true_covariance(scene: Scene, gains: FloatArray) -> FloatArray:
    """Return the (pq, pq) covariance of ground, static points and noise, given each channel's gain.

    The echo is stationary along the track, with the beam's Gaussian spectrum, and wind decorrelates it in
    time. This is the mean over the texture and over the places of the static points.
    """
    per_mps = 2 / (scene.wavelength_m * scene.prf_hz)
    time = np.tile(np.arange(PULSES, dtype=float), scene.channels)
    track = time + np.repeat(_delays(scene), PULSES)

    def correlation(places: FloatArray, spread_mps: float) -> FloatArray:
        return np.asarray(np.exp(-2 * (np.pi * spread_mps * per_mps * (places[:, None] - places)) ** 2))

    ground = 0.0 if scene.clutter_db is None else 10 ** (scene.clutter_db / 10)
    power = ground * correlation(time, scene.wind_mps) + static_power(scene)
    echo = power * correlation(track, scene.platform_speed_mps * scene.beam_sigma_rad)
    each = np.repeat(gains, PULSES)
    return np.asarray(echo * np.outer(each, each) + np.eye(len(time)))


class KnownFilter:
    """max |sᴴ R⁻¹ x|² / sᴴ R⁻¹ s over velocity, at each Doppler. It knows every bin's channel errors too.

    If ``tapered``, x is one row of the Hann-tapered, aligned spectra that our filters get. Otherwise x is the
    whole snapshot and Doppler is searched twice as finely, which is the optimum for Gaussian ground.
    """

    def __init__(self, ground: Ground, tapered: bool) -> None:
        scene, gains = ground.scene, np.abs(ground.errors[:, 0]).astype(float)
        self._unturn = (ground.errors.conj() / np.abs(ground.errors)).T[..., None]
        covariance, delays = true_covariance(scene, gains), _delays(scene)
        flight = alignment.Flight(scene.platform_speed_mps, scene.wavelength_m, scene.prf_hz)
        drift = alignment.doppler_drift(flight, scene.range_m(scene.range_bins / 2), 0.0, PULSES)
        self._rows = rows = PULSES if tapered else 2 * PULSES
        self._whiten: ComplexArray | None = None
        if tapered:
            self._tapers = alignment.tapers(PULSES, delays, drift)
        else:
            track = np.arange(PULSES) - (PULSES - 1) / 2 + delays[:, None]
            self._tapers = np.exp(1j * np.pi * drift * track**2).astype(np.complex64)
            covariance = np.linalg.inv(covariance)
            self._whiten = covariance.astype(np.complex64)

        # Each row's p × p block of R, or of R⁻¹.
        tones = np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(PULSES)) / rows)
        analysis = tones[:, None] * self._tapers
        blocks = covariance.reshape(scene.channels, PULSES, scene.channels, PULSES)
        cells = np.einsum("rkt,ktls,rls->rkl", analysis, blocks, analysis.conj(), optimize=True)
        offsets = ((np.arange(_BEAMS) + 0.5) / _BEAMS - 0.5) / (delays[1] - delays[0])
        ground_dopplers = alignment.frequencies(rows, 0.0)[:, None, None] + offsets
        steering = gains[:, None] * np.exp(2j * np.pi * delays[:, None] * ground_dopplers)
        shaped = np.linalg.solve(cells, steering) if tapered else cells @ steering
        levels = (steering.conj() * shaped).sum(axis=1, keepdims=True).real
        weights = (shaped if tapered else steering).conj() / np.sqrt(levels)
        self._weights = np.ascontiguousarray(weights.transpose(0, 2, 1), np.complex64)

    def statistic(self, cpi: ComplexArray) -> FloatArray:
        """Return the (row, velocity, bin) statistic of a (pulse, channel, bin) CPI. Its mean is 1."""
        snapshots = cpi.transpose(2, 1, 0) * self._unturn
        if self._whiten is not None:
            snapshots = (snapshots.reshape(len(snapshots), -1) @ self._whiten).reshape(snapshots.shape)
        spectra = scipy.fft.fft(snapshots * self._tapers, self._rows)
        return np.asarray(np.abs(self._weights @ np.ascontiguousarray(spectra.transpose(2, 1, 0))) ** 2)

    def peaks(self, cube: ComplexArray) -> list[FloatArray]:
        """Return each scored CPI's local maxima as (peak, 3): range bin, Doppler and statistic."""
        found = []
        for first in range(RUN_IN_CPIS * PULSES, len(cube), PULSES):
            best = self.statistic(cube[first : first + PULSES]).max(axis=1)
            reach = 2 * self._rows // PULSES + 1, 3
            rows, bins = np.nonzero(
                best == scipy.ndimage.maximum_filter(best, reach, mode=("wrap", "nearest"))
            )
            found.append(np.stack([bins, rows / self._rows, best[rows, bins]], axis=1))
        return found
