"""Whole range bins as training snapshots, for the filters that need more than each row's covariance."""

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import store
from streamstap.clutter.censoring import CHANCE_ROWS
from streamstap.clutter.filter import Cells
from streamstap.clutter.model import RunningWhitening
from streamstap.clutter.turns import spreading_step
from streamstap.dsp import doppler
from streamstap.kron.row_covariance import RowCovariance, weighted_covariance
from streamstap.kron.whitening import whiten
from streamstap.model.arrays import ComplexArray, FloatArray


def quiet_snapshots(cells: Cells, count: int) -> ComplexArray:
    """Return up to ``count`` (bin, channel, row) snapshots that hold no mover, from bins taken in rotation.

    Where most bins hold a strong mover's sidelobes, the least affected are taken, with those rows blanked.
    """
    first, stop = cells.bins
    kept = cells.censoring.weights[:, first:stop] > 0.5
    censored = np.count_nonzero(~kept, axis=(0, 2))
    order = (
        (cells.cpi_count * count + np.arange(stop - first)) * spreading_step(stop - first) % (stop - first)
    )
    usable = censored < kept.size / len(censored)  # a bin of zeros trains nothing
    limit = (
        max(CHANCE_ROWS, np.sort(censored[usable])[np.count_nonzero(usable) // 2]) if usable.any() else np.inf
    )
    chosen = order[censored[order] <= limit][:count]
    blanks = kept[:, chosen] | (censored[chosen] <= CHANCE_ROWS)[:, None]
    return doppler.snapshots(cells.spectra[:, first + chosen] * blanks[:, :, None, None])


def energies(snapshots: ComplexArray) -> FloatArray:
    parts = snapshots.reshape(len(snapshots), -1).view(np.float32)
    return np.asarray(np.vecdot(parts, parts).astype(float) + 1e-300)


class FilteredLevels(RunningWhitening):
    """The running covariance of what a filter leaves, which scales its output for the detector."""

    def update(
        self, filtered: FloatArray, cells: Cells, modes: ComplexArray, redundancy: float, shrink: bool
    ) -> None:
        """Add a CPI's filtered spectra, and measure their levels in the (mode, channel) unitary ``modes``."""
        self._update(filtered, cells, np.ascontiguousarray(modes, np.complex64), redundancy, shrink)

    @kernel
    def _update(
        self, filtered: FloatArray, cells: Cells, modes: ComplexArray, redundancy: float, shrink: bool
    ) -> None:
        censoring, whitening = cells.censoring, self.whitening
        weighted_covariance(filtered, censoring.weights, cells.bins, censoring.uncensored)
        self.add(RowCovariance(censoring.uncensored.matrices, censoring.covariance.counts), redundancy)
        for block in range(len(filtered)):
            for i in range(len(modes)):
                for k in range(len(modes)):
                    store(whitening.matrices, block, i, k, modes[i, k])
                    store(whitening.inverses, block, i, k, modes[i, k].conjugate())
        whiten(self.covariance, redundancy, shrink, whitening)
