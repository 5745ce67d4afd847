"""Making one region's channels alike. Each step finds out for itself whether it is needed."""

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.shared import Shared, interpreted
from streamstap.clutter import equalizer_design
from streamstap.clutter.censoring import censor
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.outliers import Echoes, echoes
from streamstap.dsp import alignment, equalizer, narrowband
from streamstap.dsp.doppler import Samples
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.repair import repair
from streamstap.ingest import damage
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.pipeline.workspace import Workspace

# A CPI is aligned again if its centroid was off by this many cycles a pulse, or a delay by this many pulses.
_CENTROID_ERROR, _DELAY_ERROR = 0.1, 0.02
# An equalizer is worth trying where the strongest ground leaks this share of the noise.
_LEAK = 0.25
# A shorter aperture has too few independent rows to try it on.
_LEAST_PULSES = 14
_NO_MODES = np.zeros((0, 0), np.complex64)


class Conditioner(Shared):
    """``own`` is the half-open span of its window that it trains on.

    The public fields describe the last CPI.
    """

    training_bins: tuple[int, int]
    correlation: narrowband.RangeCorrelation
    repaired_pulses: int
    narrowband_modes: ComplexArray  # (mode, bin)
    equalized: bool
    edge_leaks: (
        FloatArray  # (bin,): the share of a row's power that the equalizer leaves at the window's ends
    )
    spacing_m: float
    _front_end: DopplerFrontEnd
    _own: tuple[int, int]
    _estimate_delays: bool
    _equalizer: equalizer.Equalizer
    _sources_tried: int  # how many strong sources an equalizer has been tried on
    _design_due: bool
    _search_due: bool  # for transmitters
    _far_left: float  # the far correlation that the last such search left, or 0 if none is in force
    _calibrating: bool

    def __init__(self, front_end: DopplerFrontEnd, own: tuple[int, int], estimate_delays: bool) -> None:
        self._front_end, self._own, self.training_bins = front_end, own, own
        self._estimate_delays, self.spacing_m = estimate_delays, front_end.geometry.radar.range_spacing_m
        self._equalizer, self.narrowband_modes = equalizer.empty_equalizer(len(front_end.energy)), _NO_MODES
        self.edge_leaks = np.zeros(front_end.bins[1] - front_end.bins[0])

    @property
    @part
    def echoes(self) -> Echoes:
        return echoes(self.spacing_m, self.correlation.redundancy, len(self.narrowband_modes) > 0)

    @part
    def start(self, model: ClutterModel, calibration_turn: bool) -> None:
        """Begin a CPI. A region calibrates when it is its turn, and for as long as it has seen no ground."""
        self._calibrating = calibration_turn or not model.summary.peak
        self._search_due = calibration_turn
        self._design_due = calibration_turn and (self.equalized or self._leaking_sources(model) > 0)

    @kernel
    def transform(self, work: Workspace) -> int:
        """Fill the spectra, with hit and missing pulses repaired. Return the verdict on the samples."""
        front_end, self.repaired_pulses = self._front_end, 0
        verdict, suspects = front_end.transform(
            (work.samples, front_end.bins[0]), work.motion, work.tile, work.spectra
        )
        if verdict == damage.VALID and suspects:
            self._repair(work)
        if self.repaired_pulses:
            front_end.transform((work.repaired, 0), work.motion, work.tile, work.spectra)
        return verdict

    @interpreted
    def _repair(self, work: Workspace) -> None:
        window = work.samples.copy(slice(*self._front_end.bins))
        self.repaired_pulses = repair(window, self._front_end.suspect)
        work.repaired = Samples((window,), tuple(range(window.shape[1])))

    @kernel
    def clean(self, work: Workspace) -> None:
        """Remove narrowband transmitters from the spectra, and equalize the receivers."""
        self.correlation = narrowband.range_correlation(work.spectra)
        if narrowband.may_hold_transmitter(self.correlation, work.width):
            self._remove_transmitters(work)
        elif self._far_left:
            self._forget_transmitters()
        if self._design_due:
            self._design(work)
        if self.equalized:
            equalizer.equalize(work.spectra, self._equalizer.taps, work.line)

    @part
    def _remove_transmitters(self, work: Workspace) -> None:
        """Finding their modes is slow, so the last ones serve while they leave no more than they did."""
        if not self._search_due:
            self._project(work)
            if narrowband.is_as_clean(self.correlation, self._far_left):
                return
            if len(self.narrowband_modes):
                self.transform(work)
        self._find_transmitters(work)
        self._project(work)
        self._far_left, self._search_due = self.correlation.far + 1e-9, False

    @kernel
    def _project(self, work: Workspace) -> None:
        narrowband.project_out(work.spectra, self.narrowband_modes)
        self.correlation = narrowband.range_correlation(work.spectra)

    @interpreted
    def _find_transmitters(self, work: Workspace) -> None:
        modes = narrowband.narrowband_modes(work.spectra)
        self.narrowband_modes = _NO_MODES if modes is None else modes

    @interpreted
    def _forget_transmitters(self) -> None:
        self.narrowband_modes, self._far_left = _NO_MODES, 0.0

    @kernel
    def recalibrate(self, model: ClutterModel, work: Workspace) -> bool:
        """Learn from the refitted model, and say whether the CPI in hand is worth conditioning again."""
        front_end, tunings = self._front_end, self._front_end.tunings
        front_end.follow_beam(model.summary.resultant)
        if self._calibrating and not front_end.centroid_given and front_end.centroid_error < _CENTROID_ERROR:
            centroid = alignment.likelier_alias(
                front_end.beam.centroid, model.signature, front_end.channels.shifts
            )
            front_end.beam = alignment.Beam(centroid, front_end.beam.width)
        if front_end.centroid_error > _CENTROID_ERROR:
            front_end.realign()
            return True
        if model.summary.peak and self._estimate_delays and self._calibrating:
            self._measure_delays(work)
        if front_end.tunings != tunings:
            return True
        sources = self._leaking_sources(model)
        self._design_due, self._sources_tried = (
            sources > self._sources_tried,
            max(sources, self._sources_tried),
        )
        return self._design_due

    @interpreted
    def _measure_delays(self, work: Workspace) -> None:
        """Tune the front end again if they have moved."""
        front_end, first = self._front_end, self._front_end.measured_delays is None
        if front_end.geometry.standing or front_end.manifold.known or len(front_end.energy) < 2:
            return
        delays = front_end.measure_delays(work.spectra, front_end.pulses / 4 if first else 1.0)
        if first or np.abs(delays - front_end.channels.shifts).max() > _DELAY_ERROR:
            front_end.measured_delays = delays
            front_end.tune(front_end.geometry)

    @part
    def _design(self, work: Workspace) -> None:
        bins, (first, stop), self._design_due = work.width, self._own, False
        censor(work.spectra, (0, bins), True, self.echoes, work.censoring)
        cells = work.spectra, work.censoring.weights
        self.equalized = found = equalizer_design.design(
            cells, self.equalized, work.design, work.line, self._equalizer
        )
        for at in range(bins):
            self.edge_leaks[at] = self._equalizer.leaks[equalizer.place_of(at, bins)] if found else 0.0
        # Bins that the equalizer serves only in part do not train, if that leaves enough.
        served = max(first, equalizer.REACH), min(stop, bins - equalizer.REACH)
        self.training_bins = served if found and 2 * (served[1] - served[0]) >= stop - first else self._own

    @part
    def _leaking_sources(self, model: ClutterModel) -> int:
        """Return 2 under a jammer, whose leak is in every row; 1 if the ground leaks; and else 0."""
        if self._front_end.channels.aperture_pulses < _LEAST_PULSES or self._front_end.manifold.known:
            return 0
        return 2 if model.fit.jammer_rank else int(model.summary.leak > _LEAK * model.noise)
