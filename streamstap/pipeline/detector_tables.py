"""What the detector works out once for a config and a geometry. Regions that are aligned alike share it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import part
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.detect import beams, measure
from streamstap.detect.detections import gap_bins, vehicle_width
from streamstap.detect.refocus import Limits
from streamstap.detect.thresholds import thresholds
from streamstap.detect.track_patch import MOST_MOMENTS, MOST_SWEEP_ROWS, Moments, moment_tables
from streamstap.dsp import alignment
from streamstap.dsp.apertures import Apertures, apertures
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.geometry import Geometry
from streamstap.dsp.manifold import manifold
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config, CpiConfig, DetectorConfig, FilterConfig
from streamstap.model.pulses import Radar

# With no ground to measure the channels on, a static point is told by its phases only if 1 m/s turns them by
# this much.
_LEAST_RAD_PER_MPS = 0.2
# Of two aliases that the beam cannot tell apart, the one nearer the speeds of road traffic is chosen.
_USUAL_SPEED_MPS = 15.0
# A board's PRF is chosen to suit its movers, so their speeds deviate by this many cycles a pulse.
_USUAL_BOARD_CYCLES = 0.35
_LORRY_M, _CAR_M = 12.0, 5.0


class Settings(NamedTuple):
    """The numbers of ``[detector]``."""

    pfa: float
    ordered: bool
    guard_bins: int
    training_bins: int
    static_guard: bool


class DetectorTables(Shared):
    settings: Settings
    limits: Limits
    array: measure.Array
    apertures: Apertures
    bank: ComplexArray  # (beam, p)
    summed: bool  # whether the filter's modes are added, in place of a search over that bank
    leads: FloatArray  # (p,): the baselines about their mean, or zeros
    wraps: ComplexArray  # (3, p): the phases that those give no cycle a pulse, one more, and one less
    wrap: ComplexArray  # (p,): what our alignment would give each channel for one more
    tells_static: bool
    walk_bins: float
    speed_given: bool
    standing: bool
    still_leaks: FloatArray  # (row,): what a line at 0 Hz leaves in each, in amplitude
    lobe_rows: int  # half the main lobe
    vehicle_bins: int
    sweep_rows: int

    def __init__(
        self, config: Config, geometry: Geometry, shifts: FloatArray, baselines: FloatArray | None
    ) -> None:
        detector, radar, pulses = config.detector, geometry.radar, config.cpi.pulses
        turns = geometry.turns or (0.0,) * len(shifts)
        cycles_per_mps, rows, channels = (
            2 / (radar.wavelength_m * radar.prf_hz),
            doppler_rows(pulses),
            len(shifts),
        )
        self.settings = Settings(
            detector.pfa,
            detector.cfar == "os",
            detector.guard_bins,
            detector.training_bins,
            detector.static_guard,
        )
        usual = _USUAL_SPEED_MPS * cycles_per_mps
        if geometry.resolves_bodies or geometry.leakage_period:
            usual = min(usual, _USUAL_BOARD_CYCLES)
        self.limits = Limits(
            detector.max_speed_mps * cycles_per_mps,
            usual,
            gap_bins(config, geometry),
            vehicle_width(geometry),
        )
        self._taper = (pulses, rows), round(float(np.ptp(shifts)), 1), config.cpi.taper == "hann"
        self.array, self.apertures = (
            measure.Array(baselines, usual),
            apertures(pulses, rows, *self._taper[1:]),
        )
        self.bank = (
            manifold(geometry.places, turns).bank(beams.BEAMS_PER_WIDTH, beams.MOST_BEAMS)
            if geometry.places
            else beams.bank_phases(channels, baselines)
        )
        # So few channels gain little by beams, and on a board one of them may face another elevation.
        placed = baselines is not None or (geometry.places is not None and channels > 3)
        banked = placed if detector.steering == "auto" else detector.steering == "bank"
        self.summed = channels == 1 or not (banked or config.filter.is_baseline)
        self.leads = leads = np.zeros(channels) if baselines is None else baselines - baselines.mean()
        self.wraps = np.exp(2j * np.pi * np.outer([0, 1, -1], leads + turns))
        self.wrap = np.exp(-2j * np.pi * shifts).astype(np.complex64)
        self.tells_static = 2 * np.pi * float(np.std(leads)) * cycles_per_mps > _LEAST_RAD_PER_MPS
        self.walk_bins, self.standing = geometry.walk_bins, geometry.standing
        self.speed_given = radar.platform_speed_mps is not None
        response = np.abs(np.fft.fft(alignment.tapers(pulses, shifts, 0.0, self._taper[2]), rows)).max(axis=0)
        self.still_leaks = response / response[0]
        self.lobe_rows = round(2 * rows / alignment.aperture(pulses, shifts))
        self.vehicle_bins = round(
            min((_CAR_M if geometry.resolves_bodies else _LORRY_M) / radar.range_spacing_m, 1e6)
        )
        self.sweep_rows = min(geometry.smear_rows(pulses, rows), MOST_SWEEP_ROWS) // 2 * 2

    @part
    def smear_rows(self, front_end: DopplerFrontEnd) -> int:
        """Return how many Doppler rows the fastest mover's walk and sweep may fill, with its main lobe."""
        walk = (abs(front_end.centroid) + self.limits.most_speed) * self.walk_bins * front_end.pulses
        return min(
            LANES * math.ceil((min(walk, 1e3) + self.sweep_rows + 8) / LANES), MOST_MOMENTS, front_end.rows
        )

    def moments(self, count: int) -> Moments:
        return moment_tables(count, self.sweep_rows, *self._taper)

    def thresholds(self, modes: int) -> FloatArray:
        return thresholds(self.settings.pfa, len(self.leads), modes, tuple(self.apertures.durations.tolist()))


def detector_tables(config: Config, front_end: DopplerFrontEnd) -> DetectorTables:
    channels = front_end.channels
    baselines = tuple(channels.leads.tolist()) if channels.along_track else None
    sections = config.cpi, config.filter, config.detector
    geometry = front_end.geometry
    return _tables(
        sections,
        (geometry.radar, geometry.turns, geometry.places, geometry.leakage_period),
        tuple(channels.shifts.tolist()),
        baselines,
    )


@lru_cache(maxsize=16)
def _tables(
    sections: tuple[CpiConfig, FilterConfig, DetectorConfig],
    array: tuple[Radar, tuple[float, ...], tuple[float, ...] | None, float],
    shifts: tuple[float, ...],
    baselines: tuple[float, ...] | None,
) -> DetectorTables:
    config = Config(cpi=sections[0], filter=sections[1], detector=sections[2])
    geometry = Geometry(array[0], None, None, *array[1:])
    return DetectorTables(
        config, geometry, np.array(shifts), None if baselines is None else np.array(baselines)
    )
