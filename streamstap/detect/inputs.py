"""What the detector is given for one region and one CPI, and the record that it writes."""

from typing import NamedTuple

import numpy as np

from streamstap._native.memory import aligned_zeros
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.clutter.filter import Filter
from streamstap.clutter.ridge import Ridge
from streamstap.detect import measure
from streamstap.detect.background import NEARBY_ROWS, Windows
from streamstap.detect.beams import Beams
from streamstap.detect.causes import Statics
from streamstap.detect.directions import DirectionFit
from streamstap.detect.refine import Doppler, Patch
from streamstap.detect.refocus import MOST_WRAPS, TRACK, Limits
from streamstap.detect.track_patch import Moments, TrackPatch
from streamstap.dsp.apertures import Apertures
from streamstap.dsp.manifold import Manifold
from streamstap.model.arrays import AnyArray, BoolArray, ComplexArray, FloatArray

# Places are in range bins and cycles a pulse. Only a MOVER is measured beyond its cell and its SNR.
CANDIDATE = np.dtype(
    [
        ("cause", np.int64),
        ("region", np.int64),
        ("bin", np.float64),
        ("bin_std", np.float64),
        ("frequency", np.float64),  # the true Doppler f, not wrapped
        ("snr", np.float64),
        ("shift", np.float64),  # g − f, see measure.py; NaN where unknown
        ("shift_std", np.float64),
        ("other_shift", np.float64),  # the next likeliest if that is nearly as likely, and else the same
        ("alias", np.float64),  # the distance between shifts that have the same channel phases
        ("sine", np.float64),  # of the azimuth, where the array finds that by itself; and else NaN
        ("sine_std", np.float64),
        ("sources", np.int64),  # how many movers its cell holds
        ("near", np.float64),  # the ends of the scatterers that move with it, in bins from it
        ("far", np.float64),
        ("walk", np.float64),  # over the CPI, as is the sweep
        ("sweep", np.float64),
    ]
)


class Criteria(NamedTuple):
    """What a peak must pass."""

    bins: tuple[int, int]  # the half-open span of the window that is searched
    thresholds: FloatArray  # (aperture,): for one look
    windows: Windows
    edge_leaks: FloatArray  # (bin,): the share of a row's power that the equalizer leaves at a window's ends
    occupied: BoolArray  # (bin,): where a temporal filter has a strong echo to spread
    turn_error: float  # the mean squared drift of the channels' phases over the CPI, in rad²
    still_rows: float  # a standing radar's ground lies within this many rows of 0 Hz
    still_leaks: FloatArray  # (row,): the share of its amplitude that the taper leaves in each
    leakage_bins: tuple[float, float]  # in the window, where a board's zero range lies and comes round again
    guard_static: bool
    signature_error: float  # the share of a mover's power by which the channels' calibration may miss


class Inputs(NamedTuple):
    """One region in one CPI."""

    spectra: FloatArray  # as they were before any temporal filter
    chosen: Filter
    beams: Beams
    statics: Statics
    doppler: Doppler
    array: measure.Array
    apertures: Apertures
    interpolators: ComplexArray
    moments: Moments
    limits: Limits
    standing: bool
    manifold: Manifold
    ridge: Ridge
    white: ComplexArray  # (p, p): J
    ranges_m: tuple[float, float]  # of the window's first bin, and from one to the next


class Scratch(Shared):
    """One thread's working space."""

    patch: Patch
    nearby: FloatArray  # (bin, NEARBY_ROWS), for the widest window
    line: FloatArray  # (bin, 16)
    steering: ComplexArray  # (p, p)
    grid: FloatArray  # (MOST_POINTS,)
    track_patch: TrackPatch
    tracks: AnyArray  # TRACK records, as refocus fills them
    directions: DirectionFit
    leaks: FloatArray  # (16,), for a Cell
    aliases: FloatArray  # (alias, 2): what choose_wraps takes

    def __init__(self, channels: int, most_bins: int) -> None:
        self.patch, self.track_patch = Patch(channels), TrackPatch()
        self.nearby, self.line = aligned_zeros(most_bins, NEARBY_ROWS), aligned_zeros(most_bins, LANES)
        self.steering, self.grid = (
            np.zeros((channels, channels), np.complex64),
            aligned_zeros(measure.MOST_POINTS),
        )
        self.tracks = np.zeros(2 * MOST_WRAPS + 2, TRACK)
        self.leaks = aligned_zeros(LANES)
        self.directions, self.aliases = DirectionFit(channels), np.zeros((channels, 2))
