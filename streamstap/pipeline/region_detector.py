"""The detector as one region sets it up, from its geometry and its clutter model."""

import math

import numpy as np

from streamstap._native.simd import LANES
from streamstap.clutter.filter import Filter
from streamstap.clutter.model import ClutterModel
from streamstap.detect import beams, measure, refine, search, sensitivity
from streamstap.detect.background import Windows
from streamstap.detect.causes import Statics
from streamstap.detect.detections import gap_bins, vehicle_width
from streamstap.detect.inputs import Criteria, Inputs
from streamstap.detect.refocus import Limits
from streamstap.detect.thresholds import thresholds
from streamstap.detect.track_patch import MOST_MOMENTS, MOST_SWEEP_ROWS, Moments, moment_tables
from streamstap.dsp import alignment
from streamstap.dsp.apertures import apertures
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.model.arrays import AnyArray, BoolArray, ComplexArray, FloatArray
from streamstap.model.config import Config
from streamstap.pipeline.conditioner import Conditioner
from streamstap.pipeline.workspace import Buffers, Workspace

# Shares of power by which a signature may miss: a static point's far from the beam's centre, and a mover's.
_STATIC_TOLERANCE, _SIGNATURE_ERROR = 0.02, 1e-5
# The same with no ground to measure the channels on, for errors of about 0.25 rad.
_NOMINAL_TOLERANCE, _NOMINAL_ERROR = 0.07, 2e-2
# On even ground, the brightest cell near a peak and the brightest in a region have about this much of the
# mean.
_LEAST_CONTRAST, _SPECKLE_PEAK = 2.5, 13.0
# With no such ground, a static point is told by its phases only if 1 m/s turns them by this much.
_LEAST_RAD_PER_MPS = 0.2
# Of two aliases that the beam cannot tell apart, the one nearer the speeds of road traffic is chosen.
_USUAL_SPEED_MPS = 15.0
_LORRY_M = 12.0
# The search over range, Doppler and beams raises a threshold by about this much.
_USUAL_MARGIN = 4.0
# A standing radar's ground fills the main lobe around 0 Hz, in Doppler bins.
_STILL_BINS = 1.5


class RegionDetector:
    """``bins`` is the half-open span of the region's window that it searches."""

    def __init__(self, config: Config, front_end: DopplerFrontEnd, bins: tuple[int, int]) -> None:
        self._config, self._front_end, self._bins = config, front_end, bins
        self._band_step = np.array([2 + 0j])
        self._rows = np.arange(front_end.rows)
        self._tuned_for: FloatArray | None = None

    def _tune(self) -> None:
        """Make what depends only on the geometry and the alignment, if those have changed."""
        if self._tuned_for is self._front_end.turns:
            return
        front_end, steering = self._front_end, self._config.detector.steering
        geometry, baselines, channels = front_end.geometry, front_end.baselines, len(front_end.shifts)
        cycles_per_mps = 2 / (geometry.radar.wavelength_m * geometry.radar.prf_hz)
        self._tuned_for, self._baselines = front_end.turns, baselines
        self._frequencies = alignment.frequencies(front_end.rows, front_end.centroid)
        self._wrap = np.exp(-2j * np.pi * front_end.shifts).astype(np.complex64)
        self._limits = Limits(
            self._config.detector.max_speed_mps * cycles_per_mps,
            _USUAL_SPEED_MPS * cycles_per_mps,
            gap_bins(self._config, geometry),
            vehicle_width(geometry),
        )
        self._moments = self._moment_tables()
        self._apertures = apertures(
            front_end.pulses, front_end.rows, round(float(np.ptp(front_end.shifts)), 1), front_end.hann
        )
        self._durations = tuple(self._apertures.durations.tolist())
        self._bank = beams.bank_phases(channels, baselines)
        banked = self._config.filter.is_baseline or (
            baselines is not None if steering == "auto" else steering == "bank"
        )
        self._summed = channels == 1 or not banked
        self.array = measure.along_track_array(baselines, _USUAL_SPEED_MPS * cycles_per_mps)
        leads = np.zeros(channels) if baselines is None else baselines
        self._leads = leads - leads.mean()
        self._wraps = np.exp(2j * np.pi * np.outer([0, 1, -1], leads))
        self._tells_static = 2 * np.pi * float(np.std(leads)) * cycles_per_mps > _LEAST_RAD_PER_MPS

    @property
    def smear_rows(self) -> int:
        """How many Doppler rows the fastest mover may fill, with its main lobe."""
        self._tune()
        return int(self._moments.times.size)

    def _moment_tables(self) -> Moments:
        """Return tables for as many rows as the fastest mover's walk and sweep can fill."""
        front_end, geometry = self._front_end, self._front_end.geometry
        shape = front_end.pulses, front_end.rows
        walk = (abs(front_end.centroid) + self._limits.most_speed) * geometry.walk_bins * front_end.pulses
        sweep = min(geometry.smear_rows(*shape), MOST_SWEEP_ROWS) // 2 * 2
        count = min(LANES * math.ceil((min(walk, 1e3) + sweep + 8) / LANES), MOST_MOMENTS, front_end.rows)
        return moment_tables(count, sweep, shape, round(float(np.ptp(front_end.shifts)), 1), front_end.hann)

    def steering(self, model: ClutterModel) -> ComplexArray:
        """Return the (beam, p) bank. Only an along-track array's ground shows the channels' own gains."""
        self._tune()
        return self._bank if self._baselines is None else self._bank * model.signature

    def map_statistic(
        self, chosen: Filter, model: ClutterModel, work: Workspace, buffers: Buffers
    ) -> beams.Beams:
        """Form the beams, and write their statistic for every cell."""
        self._tune()
        if self._summed:
            work.looks.fill(1)
            bank = beams.Beams(chosen.modes, work.looks, True)
        else:
            bank = beams.Beams(work.beam_weights(len(self._bank)), work.looks, False)
            beams.form_beams(
                chosen, self.steering(model), _USUAL_MARGIN - math.log(self._config.detector.pfa), bank
            )
        beams.power_map(chosen.spectra, bank, buffers.statistic)
        return bank

    def candidates(
        self, chosen: Filter, model: ClutterModel, conditioner: Conditioner, work: Workspace, buffers: Buffers
    ) -> AnyArray:
        """Return the CANDIDATE records of the CPI in hand, with bins counted from the window's start."""
        front_end, detector = self._front_end, self._config.detector
        adjacent = conditioner.correlation.adjacent
        correlation = round(abs(adjacent) * 20) / 20
        if correlation > 0.2:  # a windowed band shows where it lies
            self._band_step[0] = 2 * adjacent / abs(adjacent)
        bank = self.map_statistic(chosen, model, work, buffers)
        statics = self._statics(model)
        guarded = len(self._leads) if statics.anywhere and detector.static_guard else 0
        levels = thresholds(
            detector.pfa, guarded, chosen.modes.shape[1] if bank.summed else 1, self._durations, correlation
        )
        occupied = buffers.censoring.occupied_bins() if chosen.temporal else np.zeros(0, bool)
        inputs = Inputs(
            buffers.spectra,
            chosen,
            bank,
            statics,
            refine.Doppler(
                self._frequencies,
                *front_end.beam,
                front_end.pulses,
                front_end.geometry.walk_bins,
                self._wrap,
                self._band_step,
            ),
            self.array,
            self._apertures,
            refine.range_interpolators(self._band_step[0], correlation),
            self._moments,
            self._limits,
            front_end.geometry.standing,
        )
        count = search.search(
            buffers.statistic,
            inputs,
            self._criteria(levels, model, conditioner, occupied),
            buffers.scratch,
            work.candidates,
        )
        return work.candidates[:count].copy()

    def _statics(self, model: ClutterModel) -> Statics:
        calibrated, along_track = model.fit.spatial_rank > 0, self._baselines is not None
        peak = model.summary.peak
        strongest = max(peak, 0.7 * float(model.ground.max()))  # a narrow line stands over its rows' mean
        excess = model.peak_cell - _SPECKLE_PEAK * (strongest + 1.5 * model.whitening.floors[0])
        return Statics(
            whitening=model.whitening,
            white_inverse=model.white.inverse,
            turns=self._front_end.turns,
            jammer_rank=model.fit.jammer_rank,
            noise=model.noise,
            ground=model.ground.ravel(),
            cells=model.cells / model.redundancy,
            leak=model.summary.leak / peak if calibrated and along_track else 0.0,
            contrast=_LEAST_CONTRAST + 3 * max(excess, 0.0) / peak if calibrated else 1e30,
            signatures=self._wraps * model.signature,
            anywhere=along_track and (calibrated or self._tells_static),
            tolerance=_STATIC_TOLERANCE if calibrated else _NOMINAL_TOLERANCE,
            baselines=self._leads,
            alias=self.array.alias,
        )

    def _criteria(
        self, levels: FloatArray, model: ClutterModel, conditioner: Conditioner, occupied: BoolArray
    ) -> Criteria:
        detector, front_end = self._config.detector, self._front_end
        lobe_rows = round(2 * front_end.rows / front_end.aperture_pulses)
        guard_rows = front_end.rows if len(occupied) else lobe_rows  # a notch spreads it
        vehicle_bins = round(min(_LORRY_M / front_end.geometry.radar.range_spacing_m, 1e6))
        windows = Windows(
            detector.guard_bins,
            detector.training_bins,
            guard_rows,
            max(detector.guard_bins, vehicle_bins if detector.cfar == "os" else 0),
            detector.cfar == "os",
            conditioner.correlation.redundancy,
        )
        still = self.is_still(model)
        return Criteria(
            self._bins,
            levels,
            windows,
            conditioner.edge_leaks,
            occupied,
            front_end.turn_error(model.steps) if model.turned else 0.0,
            _STILL_BINS * front_end.rows / front_end.pulses * still,
            detector.static_guard and not still,
            _SIGNATURE_ERROR if model.fit.spatial_rank else _NOMINAL_ERROR,
        )

    def is_still(self, model: ClutterModel) -> bool:
        """Say whether the radar stands: by its header, or else by ground that is one line at 0 Hz."""
        speed = self._front_end.geometry.radar.platform_speed_mps
        if speed is not None:
            return speed == 0
        return bool(model.ground.ravel()[[-1, 0, 1]].sum() > 0.9 * model.ground.sum())

    def sinr_shares(self, chosen: Filter, model: ClutterModel, noise: float) -> FloatArray:
        """Return the share of its SINR that a mover in the beam's centre keeps, by velocity in FFT order.

        Without baselines its direction is unknown, so each row has the mean over the bank.
        """
        front_end, shares = self._front_end, np.empty(self._front_end.rows, np.float32)
        steering = (
            self._bank
            if self._baselines is None
            else (model.signature * front_end.beam_centre_phases())[None]
        )
        sensitivity.sinr_shares(
            chosen,
            steering,
            front_end.turns,
            model.white.matrix,
            (noise, model.noise),
            self._apertures,
            shares,
        )
        return shares[round(front_end.beam.centroid * len(shares)) % len(shares) - self._rows]
