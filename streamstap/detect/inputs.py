"""What the detector is given for one region and one CPI, and the record that it writes."""

from typing import NamedTuple

import numpy as np

from streamstap._native.memory import aligned_zeros
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.clutter.filter import Filter
from streamstap.detect import measure
from streamstap.detect.background import NEARBY_ROWS, Windows
from streamstap.detect.beams import Beams
from streamstap.detect.causes import Statics
from streamstap.detect.refine import Doppler, Patch
from streamstap.detect.refocus import MOST_WRAPS, TRACK, Limits
from streamstap.detect.track_patch import Moments, TrackPatch
from streamstap.dsp.apertures import Apertures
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


class Scratch(Shared):
    """One thread's working space."""

    patch: Patch
    nearby: FloatArray  # (bin, NEARBY_ROWS), for the widest window
    line: FloatArray  # (bin, 16)
    steering: ComplexArray  # (p, p)
    grid: FloatArray  # (MOST_POINTS,)
    track_patch: TrackPatch
    tracks: AnyArray  # TRACK records, as refocus fills them

    def __init__(self, channels: int, most_bins: int) -> None:
        self.patch, self.track_patch = Patch(channels), TrackPatch()
        self.nearby, self.line = aligned_zeros(most_bins, NEARBY_ROWS), aligned_zeros(most_bins, LANES)
        self.steering, self.grid = (
            np.zeros((channels, channels), np.complex64),
            aligned_zeros(measure.MOST_POINTS),
        )
        self.tracks = np.zeros(2 * MOST_WRAPS + 2, TRACK)
