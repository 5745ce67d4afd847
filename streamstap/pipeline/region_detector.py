"""The detector of one region, set up for its current filter."""

import copy

import numpy as np

from streamstap.clutter import ranks
from streamstap.clutter.filters import Filter
from streamstap.clutter.levels import Levels
from streamstap.detect import cfar, measure, steering, thresholds, vetting
from streamstap.detect.detections import Candidates, smear_rows
from streamstap.dsp import alignment
from streamstap.dsp.focus import Focus
from streamstap.model.arrays import ComplexArray
from streamstap.model.config import DetectorConfig
from streamstap.pipeline.buffers import Maps, Workspace

# No calibration holds a static point's leak under −33 dB of its power.
_LEAST_POINT_LEAK = 5e-4
# Beyond this the guard would take movers at every speed.
_MOST_POINT_LEAK = 0.02
# The channel errors left in one bin, as a share of a mover's power: about 0.005 rad, or 0.2 rad with no
# ground.
_MODEL_ERROR, _UNCALIBRATED_ERROR = 1e-5, 2e-2
# Of two aliases that the beam cannot tell apart, the one nearer the speeds of road traffic is chosen.
_USUAL_SPEED_MPS = 15.0
_MOST_GROUND_ROWS = 48
# Channel errors of 0.27 rad rms leave a static point this share of its power in the nominal signature.
_STATIC_SHARE = 0.93
# A standing radar's ground fills the main lobe around 0 Hz, in Doppler bins.
_STILL_BINS = 1.5


class Search:
    def __init__(
        self,
        config: DetectorConfig,
        clutter_filter: Filter,
        levels: Levels,
        focus: Focus,
        banked: bool,
        band: ComplexArray,
    ) -> None:
        self._band = band
        self._config, self._filter, self._beam = config, clutter_filter, focus.beam
        radar, pulses, rows = focus.geometry.radar, len(focus.taper), len(clutter_filter.reference)
        modes, baselines = clutter_filter.modes, focus.baselines
        if baselines is not None and not np.ptp(baselines):
            baselines = None
        self._frequencies = alignment.frequencies(rows, focus.beam.centroid)
        self._gap = 2 + min(smear_rows(radar, pulses, rows), rows // 8)
        self._usual_speed = 2 * _USUAL_SPEED_MPS / (radar.wavelength_m * radar.prf_hz)

        still = radar.platform_speed_mps == 0 or (radar.platform_speed_mps is None and _is_line(levels))
        self._still = np.abs(alignment.frequencies(rows, 0.0)) * pulses < _STILL_BINS if still else None
        ground = levels.smooth[0]
        calibrated = not still and bool(ranks.above_noise(levels)[0].any())
        bright = np.flatnonzero(ground > max(ground.max() / 8, 10 * levels.noise))
        if not (calibrated and clutter_filter.spatial_rank):
            bright = bright[:0]
        self._ground_rows = np.ascontiguousarray(bright[:: -(-len(bright) // _MOST_GROUND_ROWS) or 1])
        self._in_beam = 1.0 * (
            calibrated & (np.abs(self._frequencies - focus.beam.centroid) < 5 * focus.beam.width)
        )
        leak = min(max(_LEAST_POINT_LEAK, 3 * clutter_filter.point_leak), _MOST_POINT_LEAK)
        self._point_leak = leak if config.static_guard else 0.0
        # A cell at six times the ground's mean holds a point. Where a leak is measured, lesser ones count
        # too.
        self._point_ratio = 6.0 if leak == _LEAST_POINT_LEAK else 2.0
        self._model_error = _MODEL_ERROR if calibrated else _UNCALIBRATED_ERROR

        signature = modes[0].conj().astype(complex) if calibrated else np.ones(len(modes), complex)
        self._steering = np.ascontiguousarray(modes * signature)
        self._nominal: ComplexArray | None = None
        self._baselines, self._lobe, self._alias = np.zeros(0), 1.0, np.nan
        if baselines is not None:
            self._baselines = np.ascontiguousarray(baselines, float)
            self._lobe, self._alias = 1 / float(np.ptp(baselines)), 1 / steering.shortest_baseline(baselines)
            # With no ground to show the channels' errors, a static point is known only by roughly equal
            # phases.
            phase_per_mps = 4 * np.pi * float(np.std(baselines)) / (radar.wavelength_m * radar.prf_hz)
            if (
                config.static_guard
                and not (calibrated or clutter_filter.spatial_rank)
                and phase_per_mps > 0.2
            ):
                self._nominal = self._steering.sum(axis=1).conj() / np.sqrt(len(modes))

        self.array, self.bank, self._vetted = (signature, baselines), steering.NO_BANK, True
        if banked:
            self.bank = steering.make_bank(clutter_filter, steering.steering_vectors(*self.array), config.pfa)
        live = len(clutter_filter.live_modes)
        self._traits = np.array([[self._alias, 1.0 if banked else live]])
        self._ceiling = clutter_filter.reference * (
            vetting.BANK_CEILING if banked and config.cfar == "os" else np.inf
        )
        self._gates = self.bank.gates if banked else np.zeros(rows)
        self._taper = focus.hann, rows / alignment.aperture(pulses, focus.shifts)
        self._set_thresholds(live, 1 if banked else live, self.bank.independent)

    def unvetted(self, modes: float, test_modes: float, beams: float) -> "Search":
        """Return the same CFAR and measurements for another filter's maps, with no vetting."""
        plain = copy.copy(self)
        plain._vetted, plain._nominal, plain.bank = False, None, steering.NO_BANK
        plain._traits, plain._ceiling = np.array([[self._alias, test_modes]]), self._ceiling + np.inf
        plain._gates = np.zeros_like(self._gates)
        plain._set_thresholds(modes, test_modes, beams)
        return plain

    def _set_thresholds(self, modes: float, test_modes: float, beams: float) -> None:
        config, redundancy = self._config, self._filter.range_redundancy
        pfa = thresholds.cell_pfa(config.pfa, *self._taper, redundancy, beams)
        cells = 2 * config.training_bins
        self._thresholds = thresholds.thresholds(
            pfa, config.cfar == "os", cells, modes, test_modes, redundancy
        )

    def __call__(self, maps: Maps, first_column: int, bins: int, work: Workspace) -> Candidates | None:
        """Return the region's candidates."""
        config, chosen = self._config, self._filter
        count = cfar.find_peaks(
            maps.statistic,
            maps.power,
            first_column,
            bins,
            config.guard_bins,
            config.training_bins,
            config.cfar == "os",
            *self._thresholds,
            self._gates,
            self._ceiling,
            work.window,
            work.places,
            work.values,
        )
        if not count:
            return None
        places, values = work.places[:count].copy(), work.values[:count].copy()
        passed, channels = np.empty(count, np.int64), len(chosen.modes)
        cells, variances = np.empty((count, 5, channels), complex), np.empty((count, channels))
        vetting.vet(
            maps.spectra,
            maps.spectra if chosen.notch is None else maps.notched,
            chosen.notch is not None,
            maps.slots,
            first_column,
            bins,
            chosen.modes,
            chosen.spatial_rank,
            chosen.first_live,
            chosen.noise,
            chosen.plain_levels,
            chosen.levels,
            chosen.response,
            chosen.reference,
            self.bank.beams,
            self._ground_rows,
            self._in_beam,
            self._point_leak,
            self._point_ratio,
            self._gap,
            (config.guard_bins, config.training_bins),
            places,
            values,
            passed,
            cells,
            variances,
            work.vectors,
            work.variances,
        )
        if not self._vetted:
            passed[:], values[:] = 1, work.values[:count]
        if self._still is not None:
            passed[self._still[places[:, 0]]] = 0
        if self._nominal is not None:
            own = cells[:, 0]
            static = _STATIC_SHARE * (np.abs(own) ** 2).sum(axis=1) - channels * chosen.noise
            clear = values[:, 0] > 1.3 * values[:, 1]  # what noise gives is left, to keep its rate
            passed[clear & (np.abs(own @ self._nominal) ** 2 > static)] = 0
        frequencies, measured = self._frequencies[places[:, 0]], np.zeros((count, measure.MEASUREMENTS))
        measure.measure(
            passed,
            cells,
            variances,
            frequencies,
            self._steering,
            self._baselines,
            self._lobe,
            self._alias,
            *self._beam,
            self._usual_speed,
            self._model_error,
            work.vectors,
            work.grid,
            self._band,
            measured,
        )
        return Candidates(places, values, passed, measured, frequencies, self._traits.repeat(count, axis=0))


def _is_line(levels: Levels) -> bool:
    """Say whether the ground is a line at 0 Hz, as it is for a radar that stands still."""
    ground = levels.sharp.sum(axis=0)
    return bool(ground[0] > 20 * max(ground[3], ground[-3]))
