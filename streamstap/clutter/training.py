"""What a region's running covariance learns from."""

import numpy as np

from streamstap.arrays import ComplexArray, FloatArray, IntArray
from streamstap.clutter import kernels
from streamstap.clutter.covariance import RunningCovariance, running_covariance
from streamstap.config import ClutterConfig
from streamstap.dsp.doppler import gather, snapshots

# Snapshots wait until there are this many: one update of sixteen costs little more than an update of two.
_BATCH = 16
# Over its row's level, the peak that marks a bin as holding a mover. Noise passes it once in 10⁵ cells or less.
LOUD = 12.0


class Training:
    """A running covariance, fed from a rotating few of the bins that hold nothing but ground."""

    def __init__(self, config: ClutterConfig, channels: int, rows: int, bins: int) -> None:
        self._config, self._bins = config, bins
        self._covariance = running_covariance(channels, rows, config.window_snapshots, config.covariance)
        self._chosen = np.zeros(min(config.training_bins, bins), np.int64)
        self._waiting: ComplexArray = np.zeros((_BATCH + len(self._chosen), channels, rows), np.complex64)
        self._batches: list[int] = []  # how many snapshots each waiting CPI gave
        self._count = self._next_bin = 0

    @property
    def nbytes(self) -> int:
        return self._covariance.nbytes + self._waiting.nbytes

    def restart(self, spectra: FloatArray, bins: IntArray) -> None:
        """Forget the past, and learn from the given bins of one CPI."""
        self._covariance.clear()
        self._batches.clear()
        self._count = 0
        window = self._config.window_snapshots
        if len(bins) > window:
            bins = bins[np.arange(window) * len(bins) // window]
        chosen = snapshots(spectra, bins)
        self._covariance.update(chosen, self._weights(chosen))

    def add(self, spectra: FloatArray, summary: FloatArray) -> None:
        """Take the next bins in turn, given the summary of their filtered power."""
        loudest = LOUD if self._config.robust else np.inf
        found = kernels.quiet_bins(summary, self._bins, self._next_bin, loudest, self._chosen)
        if not found:
            return
        gather(spectra, self._chosen[:found], self._waiting[self._count :])
        # A stride through the region keeps a short memory spread over all of it.
        self._next_bin = (self._next_bin + max(round(0.382 * self._bins), 1) | 1) % self._bins
        self._batches.append(found)
        self._count += found
        if self._count >= _BATCH:
            self.covariance()

    def covariance(self) -> RunningCovariance:
        """Return the covariance, with every waiting snapshot in it."""
        if self._count:
            waiting, cpis = self._waiting[: self._count], len(self._batches)
            decays = np.repeat(self._config.forgetting ** np.arange(cpis - 1, -1, -1), self._batches)
            self._covariance.update(waiting, self._weights(waiting) * decays, self._config.forgetting**cpis)
            self._batches.clear()
            self._count = 0
        return self._covariance

    def _weights(self, chosen: ComplexArray) -> FloatArray:
        """Return 1 / energy, so that a bright bin counts no more than a dull one; or the paper's plain 1."""
        if not self._config.robust:
            return np.ones(len(chosen))
        parts = chosen.reshape(len(chosen), -1).view(np.float32)
        return np.asarray(1 / np.maximum(np.vecdot(parts, parts).astype(float), 1e-300))


def smooth_bins(power: FloatArray) -> IntArray:
    """Return the bins of a (row, bin) power map that have no outstanding Doppler line, or else its smoother half.

    This screens the training of a region that has no filter yet.
    """
    held = np.flatnonzero(power.any(axis=0))
    power = power[:, held].astype(float)
    power /= np.median(power, axis=1, keepdims=True) + 1e-300
    peakiness = power.max(axis=0) / (np.median(power, axis=0) + 1e-300)
    return held[peakiness <= max(2 * LOUD, np.median(peakiness))]
