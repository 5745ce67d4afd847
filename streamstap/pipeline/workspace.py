"""One thread's working arrays, which all of its regions share, and an estimate of a swath's memory."""

import numpy as np

from streamstap._native.memory import aligned_zeros, pack
from streamstap._native.shared import Shared, interpreted
from streamstap._native.simd import LANES
from streamstap.clutter.baselines.trained import DENSE_KINDS, training_snapshots
from streamstap.clutter.censoring import Censoring, empty_censoring
from streamstap.clutter.equalizer_design import Design, empty_design
from streamstap.clutter.filter import Filter
from streamstap.detect.beams import MOST_BEAMS
from streamstap.detect.inputs import CANDIDATE, Scratch
from streamstap.detect.measure import MOST_POINTS
from streamstap.detect.refine import BINS
from streamstap.dsp import doppler
from streamstap.dsp.apertures import OFFSETS
from streamstap.dsp.compensation import Compensation
from streamstap.dsp.doppler import Samples
from streamstap.dsp.equalizer import REACH
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.manifold import MOST_SOURCES
from streamstap.kron.kronecker_sum import Residual
from streamstap.model.arrays import AnyArray, BoolArray, ComplexArray, FloatArray
from streamstap.model.config import Config
from streamstap.model.shards import halo_bins, region_edges


class Workspace(Shared):
    """A region's spectra last only until its thread starts the next region, so they stay in the cache."""

    # The CPI in hand.
    samples: Samples
    motion: Compensation
    cpi_count: int
    previewing: bool  # only a region's map is wanted, and nothing is to be learned
    candidates: AnyArray  # CANDIDATE records of movers and their sidelobes
    found: int  # how many of those there are

    # The region in hand. These have the ``width`` of its window.
    width: int
    spectra: FloatArray  # (block, bin, p, 2, 16)
    censoring: Censoring
    statistic: FloatArray  # (block, bin, 16)
    occupied: BoolArray  # (bin,)

    repaired: Samples  # its window, if some pulses had to be replaced
    chosen: Filter  # its filter, if that trains in Python
    tile: FloatArray
    line: FloatArray  # (bin, 2, 16), with room for an equalizer's reach
    design: Design
    residual: Residual
    ones: FloatArray  # (block, 16)
    no_turns: FloatArray  # (block, p, 2, 16): ones
    looks: FloatArray  # (block, 16)
    beam_weights: FloatArray  # room for the most beams
    steering: ComplexArray  # (beam, p), with the same room
    interpolators: ComplexArray
    scratch: Scratch
    most_candidates: int  # that one region can give; otherwise no two peaks touch

    def __init__(self, rows: int, channels: int, most_bins: int, by_beam: bool = False) -> None:
        """``by_beam`` says that every cell may be a peak in some beam, and hold several movers."""
        blocks, self.most_candidates = rows // LANES, (rows // 2 + 1) * (most_bins // 2 + 1)
        if by_beam:
            self.most_candidates = MOST_SOURCES * rows * most_bins
        self.candidates = np.empty(2 * self.most_candidates, CANDIDATE)
        self.tile, self.line = doppler.tile_scratch(rows), aligned_zeros(most_bins + 2 * REACH, 2, LANES)
        self.design, self.scratch = empty_design(channels), Scratch(channels, most_bins)
        self.ones, self.looks = np.ones((blocks, LANES), np.float32), aligned_zeros(blocks, LANES)
        self.residual = Residual(
            aligned_zeros(blocks, channels, channels, 2, LANES), aligned_zeros(blocks, LANES)
        )
        self.beam_weights = aligned_zeros(blocks * MOST_BEAMS * channels * 2 * LANES)
        self.no_turns = pack(np.ones((rows, channels)))
        self.steering = np.zeros((MOST_BEAMS, channels), complex)
        self.interpolators = np.zeros((len(OFFSETS), BINS), np.complex64)
        self._whole = (
            aligned_zeros(blocks, most_bins, channels, 2, LANES),
            empty_censoring(rows, most_bins, channels),
            aligned_zeros(blocks, most_bins, LANES),
            np.zeros(most_bins, bool),
        )
        self.width = most_bins
        self.reshape()
        self.chosen = Filter(self.spectra, self.residual.matrices, self.residual.matrices, self.ones, False)

    def begin(self, samples: Samples, motion: Compensation, cpi_count: int) -> None:
        self.samples = self.repaired = samples
        self.motion, self.cpi_count, self.found = motion, cpi_count, 0

    @interpreted
    def reshape(self) -> None:
        """Give the arrays a new ``width``. Only the regions at a swath's ends differ in that."""
        (spectra, censoring, statistic, occupied), bins = self._whole, self.width
        self.spectra, self.statistic, self.occupied = (
            _narrowed(spectra, bins),
            _narrowed(statistic, bins),
            occupied[:bins],
        )
        self.censoring = censoring._replace(
            weights=_narrowed(censoring.weights, bins),
            distances=censoring.distances[:bins],
            reaches=censoring.reaches[:bins],
        )

    @interpreted
    def make_room(self) -> None:
        """Double the room for candidates. A swath cannot give more than one for every four cells."""
        self.candidates = np.resize(self.candidates, 2 * len(self.candidates))


def _narrowed(array: FloatArray, bins: int) -> FloatArray:
    """Return the start of a (block, bin, ...) array's memory, as one with fewer bins."""
    return np.ndarray((len(array), bins, *array.shape[2:]), np.float32, array)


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
