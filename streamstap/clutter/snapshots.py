"""Whole range bins as training snapshots, for the filters that need more than each row's covariance."""

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import lane, load, store
from streamstap._native.simd import LANES, splat, total
from streamstap.clutter.censoring import CHANCE_ROWS
from streamstap.clutter.filter import Cells
from streamstap.clutter.model import RunningWhitening
from streamstap.clutter.turns import spreading_step
from streamstap.kron.row_covariance import RowCovariance, weighted_covariance
from streamstap.kron.whitening import whiten
from streamstap.model.arrays import ComplexArray, FloatArray


def quiet_snapshots(cells: Cells, count: int) -> ComplexArray:
    """Return up to ``count`` (bin, channel, row) snapshots that hold no mover, from bins taken in rotation.

    Where most bins hold a strong mover's sidelobes, the least affected are taken, with those rows blanked.
    """
    bins, (blocks, _, channels) = cells.bins[1] - cells.bins[0], cells.spectra.shape[:3]
    out = np.empty((min(count, bins), channels, blocks * LANES), np.complex64)
    order = cells.cpi_count * count % bins, spreading_step(bins)
    return out[: _copy_quiet(cells.spectra, cells.censoring.weights, cells.bins, order, out)]


@kernel
def _copy_quiet(
    spectra: FloatArray, weights: FloatArray, bins: tuple[int, int], order: tuple[int, int], out: ComplexArray
) -> int:
    """Fill as much of ``out`` as there are quiet bins for.

    ``order`` is the first turn and the step in bins.
    """
    rows, width, count = out.shape[2], bins[1] - bins[0], 0
    censored, tally = np.zeros(width, np.int64), np.zeros(rows + 1, np.int64)
    for at in range(width):
        lost = splat(0.0)
        for block in range(len(spectra)):
            lost += 1.0 - (load(weights, block, bins[0] + at) > 0.5)
        censored[at] = total(lost)
        tally[censored[at]] += 1
    median, below = 0, tally[0]
    while median < rows and 2 * below <= width - tally[rows]:  # a bin of zeros trains nothing
        median, below = median + 1, below + tally[median + 1]
    for turn in range(width):
        at = (order[0] + turn) * order[1] % width
        if count < len(out) and censored[at] <= max(median, CHANCE_ROWS):
            for k in range(out.shape[1]):
                for row in range(rows):
                    kept = censored[at] <= CHANCE_ROWS or weights[row >> 4, bins[0] + at, row & 15] > 0.5
                    out[count, k, row] = lane(spectra, row >> 4, bins[0] + at, k, row & 15) if kept else 0
            count += 1
    return count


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
