"""One range region, from its samples to its candidates.

A region reads a window: its own bins and a halo on either side. All that adapts is its own, so any split of
the regions over threads or machines gives the same result.
"""

import math
from typing import NamedTuple

from streamstap.clutter import beam_censoring, row_censoring
from streamstap.clutter.censoring import censor
from streamstap.clutter.filter import Cells
from streamstap.clutter.kinds import filter_kind
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.turns import is_turn
from streamstap.dsp.doppler import Samples
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.geometry import Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.config import Config
from streamstap.model.reports import ClutterState, Conditioning, ReportWarning
from streamstap.pipeline.conditioner import Conditioner
from streamstap.pipeline.health import Health
from streamstap.pipeline.region_detector import RegionDetector
from streamstap.pipeline.workspace import Buffers, Workspace

# Receivers and the channels' delays change slowly, so each region measures them only once in so many CPIs.
_CALIBRATION_CPIS = 32
# A first CPI may need its gain, its centroid, its delays twice over, an equalizer, and its rows censored.
_MOST_PASSES = 7


class Span(NamedTuple):
    """A region's half-open spans of bins, counted from the start of the samples."""

    own: tuple[int, int]
    window: tuple[int, int]
    origin: int  # where the samples start in the whole swath


class Outcome(NamedTuple):
    """What a region found in one CPI."""

    candidates: AnyArray  # CANDIDATE records, with bins counted from the start of the whole swath
    sinr_shares: FloatArray  # (velocity,)
    state: ClutterState
    conditioning: Conditioning
    warnings: tuple[ReportWarning, ...]


class Region:
    def __init__(self, config: Config, geometry: Geometry, channels: int, span: Span) -> None:
        (first, stop), (start, end), origin = span
        self._config, self.span, self.width, self._channels = config, span, end - start, channels
        self._number, self.verdict = (origin + first) // config.clutter.region_bins, damage.ZERO
        self.front_end = DopplerFrontEnd(config, channels, span.window, origin + (first + stop - 1) / 2)
        self.front_end.tune(geometry)
        self.conditioner = Conditioner(
            self.front_end, (first - start, stop - start), config.alignment.estimate
        )
        # Both regions search the bins at their border, since their filters may put a peak on either side.
        searched = max(first - start - 1, 0), min(stop - start + 1, self.width)
        self.detector = RegionDetector(config, self.front_end, searched)
        self._clear()

    def search(self, samples: Samples, cpi_count: int, work: Workspace) -> Outcome | None:
        """Run the chain on one CPI. Return None if its samples are damaged, as ``verdict`` then says."""
        buffers = work.buffers(self.width)
        cells = self._fit(samples, cpi_count, work, buffers)
        if cells is None:
            return None
        chosen = self.kind.train(cells, self.model, self.front_end)
        candidates = self.detector.candidates(chosen, self.model, self.conditioner, work, buffers)
        candidates["bin"] += self.span.origin + self.span.window[0]

        self._health.follow_noise(self.model)
        shares = self.detector.sinr_shares(chosen, self.model, self._health.noise)
        warnings = self._health.warnings(
            self.model, self.front_end, shares, self.detector.is_still(self.model)
        )
        self.front_end.advance(self.model.steps if self.model.turned else None)
        return Outcome(candidates, shares, self.state(), self.conditioner.conditioning, warnings)

    def _fit(self, samples: Samples, cpi_count: int, work: Workspace, buffers: Buffers) -> Cells | None:
        """Condition the samples and refit the model; again, if that shows how to condition them better."""
        self.conditioner.start(self.model, is_turn(cpi_count, self._number, _CALIBRATION_CPIS))
        signature_holds = bool(self.model.summary.peak)
        for passes_left in reversed(range(_MOST_PASSES)):
            usable = self._condition(samples, work, buffers)
            cells = self._train(buffers, cpi_count, work, signature_holds) if usable else None
            if not (cells and passes_left):
                break
            rows_uncensored = self._vehicles_fill_rows and self.model.summary.peak and not signature_holds
            signature_holds = not self.conditioner.recalibrate(self.model, buffers.spectra)
            if signature_holds and not rows_uncensored:
                break
            self.model.covariance.counts.fill(0)  # it holds this CPI as it was before
        return cells

    def _condition(self, samples: Samples, work: Workspace, buffers: Buffers) -> bool:
        """Make the window's spectra, with the channels alike. Say whether the samples are usable."""
        self.verdict = self.conditioner.transform(samples, work.tile, buffers.spectra)
        if self.verdict != damage.VALID:
            return False
        if self.front_end.rescale():  # what was learned is in other units
            self._clear()
            self.conditioner.transform(samples, work.tile, buffers.spectra)
        self.conditioner.clean(buffers)
        return True

    def _train(
        self, buffers: Buffers, cpi_count: int, work: Workspace, signature_holds: bool
    ) -> Cells | None:
        """Add the censored cells to the running covariance, and refit. Return None if all are zero."""
        cells = Cells(buffers.spectra, buffers.censoring, self.conditioner.training_bins, cpi_count)
        if not censor(
            cells.spectra, cells.bins, self._config.clutter.robust, self.conditioner.echoes, cells.censoring
        ):
            self.verdict = damage.ZERO
            return None
        redundancy = self.conditioner.correlation.redundancy
        if self._config.clutter.robust and self._may_null_movers(cells, redundancy):
            steering = self.detector.steering(self.model)
            beam_censoring.censor_beams(
                cells.spectra, cells.bins, steering, self.conditioner.echoes, cells.censoring
            )
        if self._vehicles_fill_rows and signature_holds and self.model.summary.peak:
            widest_rows = self.detector.smear_rows + 4
            row_censoring.censor_rows(cells.censoring.covariance, self.model.signature, widest_rows)
        turns = None if self.front_end.baselines is None else self.front_end.turns
        self.model.update((cells.spectra, cells.censoring.covariance), turns, redundancy, work.residual)
        return cells

    @property
    def _vehicles_fill_rows(self) -> bool:
        fine = self.front_end.geometry.radar.range_spacing_m < row_censoring.FINE_BINS_M
        return fine and self._config.clutter.robust and self.front_end.baselines is not None

    def _may_null_movers(self, cells: Cells, redundancy: float) -> bool:
        if self._channels < beam_censoring.LEAST_CHANNELS:
            return False
        known = cells.bins[1] - cells.bins[0] + self.model.cells * self.model.kept
        return known < beam_censoring.ENOUGH_CELLS * self._channels * redundancy

    def _clear(self) -> None:
        config, rows, (own, _, origin) = self._config, self.front_end.rows, self.span
        self.model = ClutterModel(config.clutter, rows, self._channels, self.front_end.geometry.standing)
        self.kind = filter_kind(config, rows, self._channels, self._number)
        self._health = Health(origin + own[0], origin + own[1])

    def state(self) -> ClutterState:
        fit = self.model.fit
        state = ClutterState(
            cancellation_db=round(10 * math.log10(max(self.model.summary.cancellation, 1.0)), 2),
            spatial_rank=fit.spatial_rank,
            temporal_rank=0,
            fit_iterations=fit.iterations,
            factor_age_cpis=0,
            terms=fit.terms,
            jammer_rank=fit.jammer_rank,
        )
        return self.kind.describe(state)
