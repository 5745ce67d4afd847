"""One thread's working arrays, which all of its regions share, and an estimate of a swath's memory."""

from typing import NamedTuple

import numpy as np

from streamstap._native.memory import aligned_zeros
from streamstap._native.simd import LANES
from streamstap.clutter.baselines.trained import DENSE_KINDS, training_snapshots
from streamstap.clutter.censoring import Censoring, empty_censoring
from streamstap.detect.background import NEARBY_ROWS
from streamstap.detect.beams import MOST_BEAMS
from streamstap.detect.inputs import CANDIDATE, Scratch
from streamstap.detect.measure import MOST_POINTS
from streamstap.detect.refine import empty_patch
from streamstap.detect.refocus import MOST_WRAPS, TRACK
from streamstap.detect.track_patch import empty_track_patch
from streamstap.dsp import doppler
from streamstap.dsp.fft import doppler_rows
from streamstap.kron.kronecker_sum import Residual
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.model.shards import halo_bins, region_edges


class Buffers(NamedTuple):
    """The working arrays, shaped for one width of window."""

    spectra: FloatArray  # (block, bin, p, 2, 16)
    censoring: Censoring
    statistic: FloatArray  # (bin, row)
    scratch: Scratch


class Workspace:
    """A region's spectra last only until its thread starts the next region, so they stay in the cache."""

    def __init__(self, rows: int, channels: int, most_bins: int) -> None:
        self._blocks, self._channels = blocks, _ = rows // LANES, channels
        self.tile = doppler.tile_scratch(rows)
        self.residual = Residual(
            aligned_zeros(blocks, channels, channels, 2, LANES), aligned_zeros(blocks, LANES)
        )
        self.candidates = np.zeros((rows // 2 + 1) * (most_bins // 2 + 1), CANDIDATE)  # no two peaks touch
        self.looks = aligned_zeros(blocks, LANES)
        self._weights = aligned_zeros(blocks * MOST_BEAMS * channels * 2 * LANES)
        self._whole = Buffers(
            aligned_zeros(blocks, most_bins, channels, 2, LANES),
            empty_censoring(rows, most_bins, channels),
            aligned_zeros(most_bins, rows),
            Scratch(
                empty_patch(channels),
                aligned_zeros(most_bins, NEARBY_ROWS),
                np.zeros((channels, channels), np.complex64),
                aligned_zeros(MOST_POINTS),
                empty_track_patch(),
                np.zeros(2 * MOST_WRAPS + 2, TRACK),
            ),
        )
        self._by_width: dict[int, Buffers] = {}

    def buffers(self, bins: int) -> Buffers:
        if bins not in self._by_width:
            spectra, censoring, statistic, scratch = self._whole
            self._by_width[bins] = Buffers(
                _view(spectra, self._blocks, bins, self._channels, 2, LANES),
                censoring._replace(
                    weights=_view(censoring.weights, self._blocks, bins, LANES),
                    distances=censoring.distances[:bins],
                    reaches=censoring.reaches[:bins],
                ),
                statistic[:bins],
                scratch._replace(nearby=scratch.nearby[:bins]),
            )
        return self._by_width[bins]

    def beam_weights(self, beams: int) -> FloatArray:
        return _view(self._weights, self._blocks, beams, self._channels, 2, LANES)


def _view(array: FloatArray, *shape: int) -> FloatArray:
    """Return the start of an array's memory in another shape."""
    return np.ndarray(shape, np.float32, array.reshape(-1))


def swath_bytes(config: Config, channels: int, range_bins: int) -> int:
    """Return a generous estimate of the memory that searching such a swath holds, without making any."""
    clutter, kind, rows = config.clutter, config.filter.kind, doppler_rows(config.cpi.pulses)
    sizes = np.diff(region_edges(range_bins, clutter.region_bins))
    regions, widest = len(sizes), min(range_bins, int(sizes.max()) + 2 * halo_bins(config))
    snapshot = 8 * channels * rows
    matrices, dense = snapshot * channels, snapshot * channels * rows if clutter.covariance == "dense" else 0
    # Its covariance and whitening; tapers, ramps and levels; the table of channel phases.
    region = 3 * matrices + (10 + clutter.max_terms) * snapshot + 8 * channels * MOST_POINTS + (32 << 10)
    thread = (
        widest * (6 * snapshot + 32 * rows)
        + 6 * matrices
        + MOST_BEAMS * snapshot
        + (2048 * channels) * 32 * channels
    )
    if kind != "adaptive":
        region += 5 * matrices
    if config.filter.is_baseline:  # its history, and a dense one's eigenvectors, twice over
        held = training_snapshots(config, channels)
        region += snapshot * (held + 2 * min(held, channels * rows) * (kind in DENSE_KINDS))
    elif kind != "adaptive":  # its dense covariance, and the temporal basis in the fit and in the notch
        rank = clutter.max_temporal_rank if clutter.temporal_rank == "auto" else clutter.temporal_rank
        region += (dense or snapshot * clutter.window_snapshots) + 64 * rows * min(rank, rows)
        thread += 12 * dense
    return regions * region + min(config.runtime.thread_count, regions) * thread
