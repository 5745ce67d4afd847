"""CFAR along range, at the peaks of a (Doppler row, bin) map.

A zero cell was not searched, and trains nothing.
"""

import numpy as np
import scipy.ndimage

from streamstap.model.arrays import FloatArray, IntArray
from streamstap.pipeline.multipass.thresholds import QUANTILE, Thresholds

_PEAKS_AT_ONCE = 4096


def find_peaks(
    power: FloatArray, guard: int, training: int, ordered: bool, table: Thresholds
) -> tuple[IntArray, FloatArray]:
    """Return each passing peak's row and bin, and its power, threshold and mean background."""
    tops = scipy.ndimage.maximum_filter(power, 3, mode=("wrap", "constant"))
    places = np.argwhere((power == tops) & (power > 0))
    reach, padded = guard + training, np.pad(power, ((0, 0), (guard + training,) * 2))
    offsets = reach + np.outer([-1, 1], np.arange(guard + 1, reach + 1)).ravel()
    values = np.zeros((len(places), 3))
    for first in range(0, len(places), _PEAKS_AT_ONCE):
        rows, bins = places[first : first + _PEAKS_AT_ONCE].T
        cells = np.sort(padded[rows[:, None], bins[:, None] + offsets], axis=1)
        counts = np.count_nonzero(cells, axis=1)
        ranks = len(offsets) - counts + np.ceil(QUANTILE * counts).astype(int) - 1
        estimates = (
            cells[np.arange(len(cells)), ranks] if ordered else cells.sum(axis=1) / np.maximum(counts, 1)
        )
        thresholds = table.factors[counts] * np.where(counts, estimates, 1)
        values[first : first + len(rows)] = np.stack(
            [power[rows, bins], thresholds, table.to_mean[counts] * estimates], axis=1
        )
    passed = values[:, 0] > values[:, 1]
    return places[passed], values[passed]
