"""The detector as one region sets it up, from its geometry and its clutter model."""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import scratch, view
from streamstap._native.shared import Shared, interpreted
from streamstap._native.simd import LANES
from streamstap.clutter.censoring import mark_occupied
from streamstap.clutter.filter import Filter
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.ridge import Ridge
from streamstap.detect import beams, refine, search, sensitivity
from streamstap.detect.background import Windows
from streamstap.detect.causes import Statics
from streamstap.detect.inputs import Criteria, Inputs
from streamstap.detect.thresholds import CORRELATION_STEPS
from streamstap.detect.track_patch import Moments
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.kron.row_algebra import series_peak, series_sum
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config
from streamstap.pipeline.conditioner import Conditioner
from streamstap.pipeline.detector_tables import DetectorTables, detector_tables
from streamstap.pipeline.workspace import Workspace

# Shares of power by which a signature may miss: a static point's far from the beam's centre, and a mover's.
_STATIC_TOLERANCE, _SIGNATURE_ERROR = 0.02, 1e-5
# The same with no ground to measure the channels on, for errors of about 0.25 rad.
_NOMINAL_TOLERANCE, _NOMINAL_ERROR = 0.07, 2e-2
# On even ground, the brightest cell near a peak and the brightest in a region have about this much of the
# mean.
_LEAST_CONTRAST, _SPECKLE_PEAK = 2.5, 13.0
# The search over range, Doppler and beams raises a threshold by about this much.
_USUAL_MARGIN = 4.0
# A standing radar's ground fills the main lobe around 0 Hz, in Doppler bins.
_STILL_BINS = 1.5


class RegionDetector(Shared):
    """``bins`` is the half-open span of the region's window that it searches.

    ``first_bin`` is where that window starts in the swath.
    """

    tables: DetectorTables
    _front_end: DopplerFrontEnd
    _ridge: Ridge
    _bins: tuple[int, int]
    _ranges_m: tuple[float, float]
    _leakage_bins: tuple[float, float]
    _tunings: int  # the front end's, when the tables were made
    _moments: Moments
    _modes: int  # how many the statistic sums
    _thresholds: FloatArray  # (guarded, correlation, aperture), for that many
    _band_step: ComplexArray
    _signatures: ComplexArray

    def __init__(
        self, config: Config, front_end: DopplerFrontEnd, ridge: Ridge, bins: tuple[int, int], first_bin: int
    ) -> None:
        self._ridge, self._first_bin = ridge, first_bin
        self._config, self._front_end, self._bins, self._modes = config, front_end, bins, 1
        self._band_step, self._signatures = np.array([2 + 0j]), np.zeros((3, len(front_end.energy)), complex)
        self._tune()

    @interpreted
    def _tune(self) -> None:
        radar, circle = self._front_end.geometry.radar, self._front_end.geometry.leakage_period
        self._ranges_m = radar.range_start_m + radar.range_spacing_m * self._first_bin, radar.range_spacing_m
        zero = -self._ranges_m[0] / self._ranges_m[1] if circle else math.inf
        self._leakage_bins = zero, zero + circle
        self._tunings, self.tables = (
            self._front_end.tunings,
            (tables := detector_tables(self._config, self._front_end)),
        )
        self._moments, self._thresholds = (
            tables.moments(tables.smear_rows(self._front_end)),
            tables.thresholds(self._modes),
        )

    @kernel
    def refresh(self) -> None:
        """Renew the tables if the geometry or the alignment has changed."""
        if (
            self._tunings != self._front_end.tunings
            or self.tables.smear_rows(self._front_end) != self._moments.times.size
        ):
            self._tune()

    @kernel
    def steer(self, model: ClutterModel, steering: ComplexArray) -> None:
        """Write the (beam, p) bank, with the channels' gains as far as the ground shows them."""
        bank = self.tables.bank
        gains = model.signature if self._front_end.channels.along_track else self._ridge.gains
        for beam in range(len(bank)):
            for k in range(bank.shape[1]):
                steering[beam, k] = bank[beam, k] * gains[k]

    @kernel
    def form_beams(self, chosen: Filter, model: ClutterModel, work: Workspace) -> beams.Beams:
        if self.tables.summed:
            return beams.Beams(chosen.modes, work.ones, True)
        steering = work.steering[: len(self.tables.bank)]
        self.steer(model, steering)
        weights = view(work.beam_weights, len(work.looks), len(steering), steering.shape[1], 2, LANES)
        bank = beams.Beams(weights, work.looks, False)
        beams.form_beams(chosen, steering, _USUAL_MARGIN - math.log(self.tables.settings.pfa), bank)
        return bank

    @kernel
    def candidates(
        self, chosen: Filter, model: ClutterModel, conditioner: Conditioner, work: Workspace
    ) -> int:
        """Write the CANDIDATE records of the CPI in hand in the workspace's free room, and return how many.

        Their bins count from the window's start.
        """
        bank, adjacent = self.form_beams(chosen, model, work), conditioner.correlation.adjacent
        modes = bank.weights.shape[1] if bank.summed else 1
        if modes != self._modes:
            self._modes = modes
            self._tune()
        front_end, tables, step = (
            self._front_end,
            self.tables,
            min(round(abs(adjacent) * CORRELATION_STEPS), CORRELATION_STEPS),
        )
        if step > 0.2 * CORRELATION_STEPS:  # a windowed band shows where it lies
            self._band_step[0] = 2 * adjacent / abs(adjacent)
        refine.range_interpolators(self._band_step[0], step / CORRELATION_STEPS, work.interpolators)
        statics, lowest_row = self._statics(model), math.ceil((front_end.centroid - 0.5) * front_end.rows)
        doppler = refine.Doppler(
            front_end.frequencies,
            lowest_row % front_end.rows,
            front_end.beam.centroid,
            front_end.beam.width,
            front_end.pulses,
            tables.walk_bins,
            tables.wrap,
            self._band_step,
        )
        inputs = Inputs(
            work.spectra,
            chosen,
            bank,
            statics,
            doppler,
            tables.array,
            tables.apertures,
            work.interpolators,
            self._moments,
            tables.limits,
            tables.standing,
            front_end.manifold,
            self._ridge,
            model.white.matrix,
            self._ranges_m,
        )
        if chosen.temporal:
            mark_occupied(work.censoring.weights, work.occupied)
        levels = self._thresholds[int(statics.anywhere and tables.settings.static_guard), max(step, 0)]
        criteria, out = (
            self._criteria(levels, model, conditioner, chosen.temporal, work),
            work.candidates[work.found :],
        )
        return search.search(work.statistic, inputs, criteria, work.scratch, out)

    @part
    def _statics(self, model: ClutterModel) -> Statics:
        calibrated, along_track = model.fit.spatial_rank > 0, self._front_end.channels.along_track
        peak, tables, signatures = model.summary.peak, self.tables, self._signatures
        strongest = max(peak, 0.7 * series_peak(model.ground))  # a narrow line stands over its rows' mean
        excess = model.peak_cell - _SPECKLE_PEAK * (strongest + 1.5 * model.whitening.floors[0])
        for index in range(len(signatures)):
            for k in range(signatures.shape[1]):
                signatures[index, k] = tables.wraps[index, k] * model.signature[k]
        return Statics(
            whitening=model.whitening,
            white_inverse=model.white.inverse,
            turns=self._front_end.turns,
            jammer_rank=model.fit.jammer_rank,
            noise=model.noise,
            ground=view(model.ground, model.ground.size),
            cells=model.cells / model.redundancy,
            leak=model.summary.leak / peak if calibrated and along_track else 0.0,
            contrast=_LEAST_CONTRAST + 3 * max(excess, 0.0) / peak if calibrated else 1e30,
            signatures=signatures,
            anywhere=along_track and (calibrated or tables.tells_static),
            tolerance=_STATIC_TOLERANCE if calibrated else _NOMINAL_TOLERANCE,
            baselines=tables.leads,
            alias=tables.array.alias,
        )

    @part
    def _criteria(
        self,
        levels: FloatArray,
        model: ClutterModel,
        conditioner: Conditioner,
        temporal: bool,
        work: Workspace,
    ) -> Criteria:
        settings, front_end, still = self.tables.settings, self._front_end, self.is_still(model)
        windows = Windows(
            settings.guard_bins,
            settings.training_bins,
            front_end.rows if temporal else self.tables.lobe_rows,  # a notch spreads an echo
            max(settings.guard_bins, self.tables.vehicle_bins if settings.ordered else 0),
            settings.ordered,
            conditioner.correlation.redundancy,
        )
        return Criteria(
            self._bins,
            levels,
            windows,
            conditioner.edge_leaks,
            work.occupied,
            front_end.turn_error(model.steps) if model.turned else 0.0,
            _STILL_BINS * front_end.rows / front_end.pulses * still,
            self.tables.still_leaks,
            self._leakage_bins,
            settings.static_guard and not still,
            _SIGNATURE_ERROR if model.fit.spatial_rank else _NOMINAL_ERROR,
        )

    @kernel
    def is_still(self, model: ClutterModel) -> bool:
        """Say whether the radar stands: by its header, or else by ground that is one line at 0 Hz."""
        if self.tables.speed_given:
            return self.tables.standing
        return bool(
            model.ground[-1, -1] + model.ground[0, 0] + model.ground[0, 1] > 0.9 * series_sum(model.ground)
        )

    @kernel
    def sinr_shares(self, chosen: Filter, model: ClutterModel, noise: float, out: FloatArray) -> None:
        """Write the share of its SINR that a mover in the beam's centre keeps, by velocity in FFT order.

        Without baselines its direction is unknown, so each row has the mean over the bank.
        """
        front_end, channels = self._front_end, len(model.signature)
        shares, centre = scratch(np.float32, len(out)), scratch(np.complex128, 1, channels)
        for k in range(channels):
            centre[0, k] = model.signature[k] * front_end.beam_centre_phase(k)
        steering, noises = (
            centre if front_end.channels.along_track else self.tables.bank,
            (noise, model.noise),
        )
        sensitivity.sinr_shares(
            chosen, steering, front_end.turns, model.white.matrix, noises, self.tables.apertures, shares
        )
        ground_row = round(front_end.beam.centroid * len(out)) % len(out)
        for row in range(len(out)):
            out[row] = shares[ground_row - row]
        if front_end.manifold.known and not self.tables.standing:
            self._ridge.keep_off_ridge(out)
