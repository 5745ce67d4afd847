"""What a region's running covariance learns from."""

import itertools
import math

import numpy as np

from streamstap.clutter import kernels
from streamstap.clutter.levels import measure_levels, widened
from streamstap.dsp.doppler import gather, snapshots
from streamstap.kron.covariance import RunningCovariance, running_covariance
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from streamstap.model.config import ClutterConfig

# At most so many snapshots wait for an update, which costs little more for all of them than for two.
_BATCH = 32
# Over its row's level, the peak that marks a bin as holding a mover. Noise passes it once in 10⁵ cells or
# less.
LOUD = 12.0
# So few loud cells, each cut down to size, leave a leak of under −40 dB in a first signature.
_HARMLESS_SHARE = 0.02


class Training:
    """A running covariance, fed from a rotating few of the bins that hold nothing but ground."""

    def __init__(self, config: ClutterConfig, channels: int, rows: int, bins: int, standing: bool) -> None:
        self._config, self._bins = config, bins
        # Whatever a standing radar sees at 0 Hz is ground, however loud.
        self._movable = np.abs(np.fft.fftfreq(rows, 1 / rows)) > (2 if standing else -1)
        self._covariance = running_covariance(channels, rows, config.window_snapshots, config.covariance)
        self._chosen = np.zeros(min(config.training_bins, bins), np.int64)
        self._waiting: ComplexArray = np.zeros((max(_BATCH, len(self._chosen)), channels, rows), np.complex64)
        self._batches: list[int] = []  # how many snapshots each waiting CPI gave
        self._count = self._next_bin = 0
        self._loudest = LOUD if config.robust else np.inf
        self._stride = spreading_step(bins)  # keeps even a short memory spread over the whole region
        self.batch_cpis = len(self._waiting) // len(self._chosen)
        self.faint = False  # the ground is so weak that even a quiet bin's sidelobes would bias its fit

    def restart(self, spectra: FloatArray, bins: IntArray, usual: FloatArray, filled: BoolArray) -> None:
        """Forget the past, and learn from the given bins of one CPI.

        ``usual`` is each row's level, summed over the channels, and ``filled`` marks the rows of one point.
        """
        self._covariance.clear()
        self._batches.clear()
        self._count = 0
        chosen = snapshots(spectra, bins)
        if self._config.robust and chosen.shape[1] > 1:
            loudness = _loudness(spectra, bins, chosen, usual, filled) * self._movable
            peaks = loudness.max(axis=1)
            quiet = peaks <= max(LOUD, np.sort(peaks)[len(peaks) // 2])
            chosen = chosen[quiet]
            _scrub(chosen, loudness[quiet], self.faint)
        window = self._config.window_snapshots
        if len(chosen) > window:
            chosen = chosen[np.arange(window) * len(chosen) // window]
        self._covariance.update(chosen, self._weights(chosen))

    def add(self, spectra: FloatArray, power: FloatArray, expected: FloatArray, summary: FloatArray) -> None:
        """Take the next bins in turn, given their filtered (row, bin) power, its level and its summary."""
        if self._count + len(self._chosen) > len(self._waiting):
            self.covariance()
        found = kernels.quiet_bins(summary, self._bins, self._next_bin, self._loudest, self._chosen)
        if not found:
            return
        chosen, new = self._chosen[:found], self._waiting[self._count : self._count + found]
        gather(spectra, chosen, new)
        if self._config.robust and (self.faint or summary[0, chosen[0]] > LOUD):
            _scrub(new, power[:, chosen].T / expected * self._movable, self.faint)
        self._next_bin = (self._next_bin + self._stride) % self._bins
        self._batches.append(found)
        self._count += found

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


def spreading_step(period: int) -> int:
    """Return a step that visits every place of a period, and spreads any run of visits evenly over it."""
    return next(step for step in itertools.count(round(0.382 * period)) if math.gcd(step, period) == 1)


def _scrub(chosen: ComplexArray, loudness: FloatArray, every: bool) -> None:
    """Blank the rows that hold a mover, in each loud snapshot or in ``every`` one.

    ``loudness`` is (bin, row). A strong mover's range sidelobes can reach every bin of a region, which leaves
    no quiet bin to choose.
    """
    loud = (loudness > LOUD / 3) & (every | (loudness.max(axis=1, keepdims=True) > LOUD))
    chosen *= ~widened(loud)[:, None]


def _loudness(
    spectra: FloatArray, bins: IntArray, chosen: ComplexArray, usual: FloatArray, filled: BoolArray
) -> FloatArray:
    """Return the (bin, row) power outside the ground's channel signature, over its level, with no filter yet.

    The signature comes from cells cut down to the usual power of their row, so that a mover has no more say
    than the few rows that it fills. The second round leaves out what the first found loud.
    """
    # Where one point's sidelobes fill a row, it would have the same say in every bin.
    say = np.where(widened(filled), 1e-3, 1.0) * usual / usual.max()
    rows = np.argsort(say)[-max(len(say) // 4, 16) :]
    cells = chosen.transpose(1, 0, 2)[..., rows]
    weights = np.sqrt(say[rows] / (usual[rows] + (np.abs(cells) ** 2).sum(axis=0))).astype(np.float32)
    for _ in range(2):
        weighted = (cells * weights).reshape(len(cells), -1)
        others = np.linalg.eigh(weighted @ weighted.conj().T)[1][:, :-1]
        powers, coherent = kernels.mode_power(spectra, np.ascontiguousarray(others.conj().T), bins)
        levels = measure_levels(powers, coherent)
        scales = 1 / (len(powers) * np.maximum(levels.smooth, levels.sharp / 2))
        loudness: FloatArray = (scales.T.astype(np.float32)[:, None] @ powers.transpose(1, 0, 2))[:, 0].T
        loud = loudness[:, rows] > LOUD / 3
        if np.count_nonzero(loud) < _HARMLESS_SHARE * loud.size:
            break
        weights *= ~loud
    return loudness
