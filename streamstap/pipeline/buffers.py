"""The arrays that a CPI passes through. All are made once."""

import itertools

import numpy as np

from streamstap._native import simd
from streamstap._native.simd import LANES
from streamstap.detect import cfar, measure
from streamstap.dsp import doppler
from streamstap.model.config import Config


class Maps:
    """What the regions of a swath share, because the detector looks across their borders.

    Each region has whole strips of its own. ``slots`` gives the strip and lane of each map column, or −1.
    """

    def __init__(self, config: Config, edges: list[int], channels: int, banked: bool) -> None:
        self.rows = rows = doppler.doppler_rows(config.cpi.pulses)
        self.margin = cfar.margin(config.detector.guard_bins, config.detector.training_bins)
        self.first_strips = [0, *itertools.accumulate(-(-int(size) // LANES) for size in np.diff(edges))]
        self.spectra = simd.aligned_zeros(self.first_strips[-1], channels, rows, 2, LANES)
        # Pages that no notch ever touches take no memory.
        self.notched = simd.aligned_zeros(*self.spectra.shape)
        # An odd number of cache lines to a row keeps the rows out of each other's cache sets.
        columns = (-(-edges[-1] // LANES) + 2 * self.margin // LANES | 1) * LANES
        self.power = simd.aligned_zeros(rows, columns)
        self.statistic = simd.aligned_zeros(rows, columns) if banked else self.power
        self.slots = np.full(columns, -1, np.int64)


class Workspace:
    """One thread's scratch space. A region cannot have more peaks than a quarter of its cells, rounded up."""

    def __init__(self, config: Config, rows: int, channels: int, most_bins: int) -> None:
        self.tile = doppler.tile_scratch(rows)
        self.window = np.zeros(2 * config.detector.training_bins + 1, np.float32)
        most_peaks = (rows // 2 + 1) * (most_bins // 2 + 1)
        self.places = np.zeros((most_peaks, 2), np.int64)
        self.values = np.zeros((most_peaks, 3))
        self.vectors = np.zeros((3, channels), complex)
        self.variances = np.zeros(channels)
        self.grid = np.zeros(measure.GRID_POINTS)


def baseline_snapshots(config: Config, channels: int) -> int:
    """Return how many snapshots a baseline keeps. A dense one wants twice its dimension (the RMB rule)."""
    if config.baseline.training_snapshots != "auto":
        return config.baseline.training_snapshots
    dense = config.filter.kind in ("lr_stap", "smi")
    return 2 * channels * doppler.doppler_rows(config.cpi.pulses) if dense else 256


def swath_bytes(config: Config, channels: int, range_bins: int) -> int:
    """Return a generous estimate of the memory that searching such a swath holds, without making any."""
    clutter, rows = config.clutter, doppler.doppler_rows(config.cpi.pulses)
    regions = max((range_bins + clutter.region_bins // 2) // clutter.region_bins, 1)
    widest = min(range_bins, 3 * clutter.region_bins // 2 + 1)
    snapshot = 8 * channels * rows
    columns = range_bins + regions * (-clutter.region_bins % LANES) + LANES
    margins = 2 * cfar.margin(config.detector.guard_bins, config.detector.training_bins)
    maps = 2 * columns * snapshot + 8 * rows * (columns + margins)
    dense = snapshot * channels * rows if clutter.covariance == "dense" else 0
    covariance = dense or snapshot * clutter.window_snapshots
    rank = clutter.max_temporal_rank if clutter.temporal_rank == "auto" else clutter.temporal_rank
    # Snapshots that await training, tapers and levels; then the temporal basis, in the fit and in the notch.
    region = covariance + (clutter.training_bins + 32) * snapshot + 32 * rows * min(rank, rows) + (32 << 10)
    if config.filter.is_baseline:  # its history, and a dense one's eigenvectors, twice over
        held = baseline_snapshots(config, channels)
        region += snapshot * (
            held + 2 * min(held, channels * rows) * (config.filter.kind in ("lr_stap", "smi"))
        )
    # Each thread's list of peaks, and the copies of a region's snapshots and covariance that a fit makes.
    scratch = min(config.runtime.threads, regions) * (widest * (10 * rows + 4 * snapshot) + 12 * dense)
    return maps + regions * region + scratch
