"""The receivers: the band that they share, and each one's delay, ripple, gain and phase."""

import numpy as np
import scipy.fft

from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.scene import Scene
from streamstap.model.arrays import ComplexArray, FloatArray

# Echoes are made on a swath at least this much wider on each side, so that its edges are like its middle.
MARGIN_BINS = 16
_PEDESTALS = {"none": 1.0, "hamming": 0.54, "hann": 0.5}
# A passband's ripple is an echo inside the receiver, this many bins late.
_RIPPLE_DELAYS_BINS = 1.5, 3.0


def padded_bins(scene: Scene) -> int:
    """Return the width of the wider swath, in which the real one starts at MARGIN_BINS."""
    return 2 * int(scipy.fft.next_fast_len(-(-scene.range_bins // 2) + MARGIN_BINS, real=True))


def band(scene: Scene) -> FloatArray:
    """Return the weighting over the wider swath's range frequencies, in FFT order, at unit mean power."""
    frequencies = scipy.fft.fftfreq(padded_bins(scene)) / scene.range_band
    pedestal = _PEDESTALS[scene.range_window]
    weights = (pedestal + (1 - pedestal) * np.cos(2 * np.pi * frequencies)) * (np.abs(frequencies) <= 0.5)
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))


def channel_errors(scene: Scene, seed: int) -> ComplexArray:
    """Return each (channel, range) complex gain. The first channel is the reference and has no error."""
    rng = generator(seed, Draw.CHANNELS)
    gain_db = scene.gain_error_db * rng.standard_normal((scene.channels, 1))
    phase_rad = scene.phase_error_rad * rng.standard_normal((scene.channels, 1))
    phase_rad = phase_rad + scene.bin_phase_error_rad * rng.standard_normal(
        (scene.channels, scene.range_bins)
    )
    # Slopes alternate in sign: one that grew along the array would pass for a velocity.
    slopes_rad = -scene.phase_slope_rad * (-1.0) ** np.arange(scene.channels)
    phase_rad += np.outer(slopes_rad, np.linspace(-0.5, 0.5, scene.range_bins))
    errors: ComplexArray = (10 ** (gain_db / 20) * np.exp(1j * phase_rad)).astype(np.complex64)
    errors[0] = 1
    return errors


class Receivers:
    """Turns what reaches the antennas, on the wider swath, into samples."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self._bins, self._errors = scene.range_bins, channel_errors(scene, seed)
        self._band = band(scene).astype(np.float32)
        rng, shape = generator(seed, Draw.RECEIVERS), (scene.channels, 1)
        turns = 2 * np.pi * scipy.fft.fftfreq(len(self._band))
        delays = scene.receiver_delay_bins * rng.uniform(0.7, 1.0, shape) * rng.choice([-1, 1], shape)
        ripple = np.cos(turns * rng.uniform(*_RIPPLE_DELAYS_BINS, shape) + rng.uniform(0, 2 * np.pi, shape))
        responses = (1 + scene.receiver_ripple * ripple) * np.exp(-1j * turns * delays)
        responses[0] = 1
        self._responses = (responses * self._band).astype(np.complex64)

    @property
    def point_gain(self) -> float:
        """The peak that the band leaves of a point of amplitude 1."""
        return float(self._band.mean())

    def echoes(self, arriving: ComplexArray) -> ComplexArray:
        """Return (pulse, channel, range) samples, through each receiver's own response and errors."""
        return self._filtered(arriving, self._responses) * self._errors

    def noise(self, white: ComplexArray) -> ComplexArray:
        """Return (pulse, channel, range) samples of the receivers' own noise, which fills the band."""
        return self._filtered(white, self._band)

    def _filtered(self, samples: ComplexArray, response: ComplexArray | FloatArray) -> ComplexArray:
        if np.any(response != 1):
            samples = scipy.fft.ifft(scipy.fft.fft(samples) * response, overwrite_x=True)
        return samples[..., MARGIN_BINS : MARGIN_BINS + self._bins]
