"""Making one region's channels alike. Each step finds out for itself whether it is needed."""

import numpy as np

from streamstap.clutter.censoring import Echoes, censor, echoes
from streamstap.clutter.model import ClutterModel
from streamstap.dsp import alignment, equalizer, narrowband
from streamstap.dsp.doppler import Samples
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.repair import repair
from streamstap.ingest import damage
from streamstap.model.arrays import FloatArray
from streamstap.model.reports import Conditioning
from streamstap.pipeline.workspace import Buffers

# A CPI is aligned again if its centroid was off by this many cycles a pulse, or a delay by this many pulses.
_CENTROID_ERROR, _DELAY_ERROR = 0.1, 0.02
# An equalizer is worth trying where the strongest ground leaks this share of the noise.
_LEAK = 0.25
# A shorter aperture has too few independent rows to try it on.
_LEAST_PULSES = 14


class Conditioner:
    """``own`` is the region's half-open span of its window. The attributes describe the last CPI."""

    def __init__(self, front_end: DopplerFrontEnd, own: tuple[int, int], estimate_delays: bool) -> None:
        self._front_end, self._own, self.training_bins = front_end, own, own
        self._estimate_delays = estimate_delays
        self._equalizer: equalizer.Equalizer | None = None
        self._sources_tried = 0  # how many strong sources an equalizer has been tried on
        self._design_due = self._calibrating = False
        self._repaired = self._narrowband_modes = 0
        self.correlation = narrowband.RangeCorrelation(0j, 0.0)
        self.edge_leaks: FloatArray = np.zeros(front_end.bins[1] - front_end.bins[0])

    @property
    def conditioning(self) -> Conditioning:
        equalized = self._equalizer is not None
        return Conditioning(
            equalized=equalized, repaired_pulses=self._repaired, narrowband_modes=self._narrowband_modes
        )

    @property
    def echoes(self) -> Echoes:
        spacing_m = self._front_end.geometry.radar.range_spacing_m
        return echoes(spacing_m, self.correlation.redundancy, self._narrowband_modes > 0)

    def start(self, model: ClutterModel, calibration_turn: bool) -> None:
        """Begin a CPI. A region calibrates when it is its turn, and for as long as it has seen no ground."""
        self._calibrating = calibration_turn or not model.summary.peak
        self._design_due = calibration_turn and (
            self._equalizer is not None or self._leaking_sources(model) > 0
        )

    def transform(self, samples: Samples, tile: FloatArray, spectra: FloatArray) -> int:
        """Fill ``spectra``, with hit and missing pulses repaired. Return the verdict on the samples."""
        front_end, self._repaired = self._front_end, 0
        verdict, suspects = front_end.transform(samples.table, tile, spectra)
        if verdict == damage.VALID and suspects:
            window = samples.copy(slice(*front_end.bins))
            self._repaired = repair(window, front_end.suspect)
            if self._repaired:
                repaired = Samples((window,), tuple(range(window.shape[1])))
                front_end.transform(repaired.table, tile, spectra, 0)
        return verdict

    def clean(self, buffers: Buffers) -> None:
        """Remove narrowband transmitters from the spectra, and equalize the receivers."""
        spectra = buffers.spectra
        self.correlation = narrowband.range_correlation(spectra)
        modes = narrowband.narrowband_modes(spectra, self.correlation)
        self._narrowband_modes = 0 if modes is None else len(modes)
        if modes is not None:
            narrowband.project_out(spectra, modes)
            self.correlation = narrowband.range_correlation(spectra)
        if self._design_due:
            self._design(buffers)
        if self._equalizer is not None:
            equalizer.equalize(spectra, self._equalizer.taps)

    def recalibrate(self, model: ClutterModel, spectra: FloatArray) -> bool:
        """Learn from the refitted model, and say whether the CPI in hand is worth conditioning again."""
        front_end = self._front_end
        front_end.follow_beam(model.summary.resultant)
        if (
            self._calibrating
            and front_end.geometry.centroid is None
            and front_end.centroid_error < _CENTROID_ERROR
        ):
            centroid = alignment.likelier_alias(front_end.beam.centroid, model.signature, front_end.shifts)
            front_end.beam = front_end.beam._replace(centroid=centroid)
        if front_end.centroid_error > _CENTROID_ERROR or (model.summary.peak and self._delays_moved(spectra)):
            front_end.tune(front_end.geometry)
            return True
        self._design_due = (sources := self._leaking_sources(model)) > self._sources_tried
        self._sources_tried = max(sources, self._sources_tried)
        return self._design_due

    def _delays_moved(self, spectra: FloatArray) -> bool:
        front_end, first = self._front_end, self._front_end.measured_delays is None
        if (
            not (self._estimate_delays and self._calibrating)
            or front_end.geometry.standing
            or len(front_end.shifts) < 2
        ):
            return False
        delays = front_end.measure_delays(spectra, front_end.pulses / 4 if first else 1.0)
        if moved := first or bool(np.abs(delays - front_end.shifts).max() > _DELAY_ERROR):
            front_end.measured_delays = delays
        return moved

    def _design(self, buffers: Buffers) -> None:
        bins, (first, stop), self._design_due = buffers.spectra.shape[1], self._own, False
        censor(buffers.spectra, (0, bins), True, self.echoes, buffers.censoring)
        self._equalizer = found = equalizer.design(
            buffers.spectra, buffers.censoring.weights, self._equalizer is not None
        )
        self.edge_leaks = np.zeros(bins) if found is None else found.leaks[equalizer.places(bins)]
        # Bins that the equalizer serves only in part do not train, if that leaves enough.
        served = max(first, equalizer.REACH), min(stop, bins - equalizer.REACH)
        self.training_bins = served if found and 2 * (served[1] - served[0]) >= stop - first else self._own

    def _leaking_sources(self, model: ClutterModel) -> int:
        """Return 2 under a jammer, whose leak is in every row; 1 if the ground leaks; and else 0."""
        if self._front_end.aperture_pulses < _LEAST_PULSES:
            return 0
        return 2 if model.fit.jammer_rank else int(model.summary.leak > _LEAK * model.noise)
