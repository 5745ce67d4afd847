"""One range region, from its samples to its candidates.

A region reads a window: its own bins and a halo on either side. All that adapts is its own, so any split of
the regions over threads or machines gives the same result.
"""

from typing import Any, NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear
from streamstap._native.shared import Shared, addresses, at_address, interpreted
from streamstap.clutter import beam_censoring, row_censoring
from streamstap.clutter.censoring import censor
from streamstap.clutter.filter import Cells, Factors, Filter
from streamstap.clutter.kinds import adaptive_filter, filter_kind
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.ridge import Ridge
from streamstap.clutter.ridge_censoring import censor_off_ridge
from streamstap.clutter.suppression import along_track_statics, suppression
from streamstap.clutter.turns import own_turn
from streamstap.detect import causes
from streamstap.detect.power_map import power_map
from streamstap.dsp.doppler import snapshots
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.geometry import Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray, IntArray
from streamstap.model.config import Config
from streamstap.pipeline.conditioner import Conditioner
from streamstap.pipeline.health import Health
from streamstap.pipeline.outcomes import Outcomes
from streamstap.pipeline.region_detector import RegionDetector
from streamstap.pipeline.workspace import Workspace

# Receivers and the channels' delays change slowly, so each region measures them only once in so many CPIs.
_CALIBRATION_CPIS = 64
# A first CPI may need its gain, its centroid, its delays twice over, an equalizer, and its rows censored.
_MOST_PASSES = 7
# Among fewer bins a mover is no outlier, and would be cancelled. So a narrower region trains on its halo too.
_LEAST_TRAINING_BINS = 16


class Span(NamedTuple):
    """A region's half-open spans of bins, counted from the start of the samples."""

    own: tuple[int, int]
    window: tuple[int, int]
    origin: int  # where the samples start in the whole swath


class Region(Shared):
    span: Span
    width: int  # of its window
    verdict: int  # on the last CPI's samples
    front_end: DopplerFrontEnd
    conditioner: Conditioner
    model: ClutterModel
    ridge: Ridge
    detector: RegionDetector
    health: Health
    factors: Factors
    _calibration_turn: int
    _robust: bool
    _adaptive: bool  # whether the model alone gives the filter

    def __init__(self, config: Config, geometry: Geometry, channels: int, span: Span) -> None:
        (first, stop), (start, end), origin = span
        self._config, self.span, self.width, self._channels = config, span, end - start, channels
        self._number, self.verdict = (origin + first) // config.clutter.region_bins, damage.ZERO
        self._calibration_turn, self._robust = (
            own_turn(self._number, _CALIBRATION_CPIS),
            config.clutter.robust,
        )
        self.front_end = DopplerFrontEnd(config, channels, span.window, origin + (first + stop - 1) / 2)
        self.front_end.tune(geometry)
        more = max(_LEAST_TRAINING_BINS - (stop - first), 0) // 2
        training = max(first - start - more, 0), min(stop - start + more, self.width)
        self.conditioner = Conditioner(self.front_end, training, config.alignment.estimate)
        # Both regions search the bins at their border, since their filters may put a peak on either side.
        searched = max(first - start - 1, 0), min(stop - start + 1, self.width)
        ranges_m = geometry.radar.range_start_m + geometry.radar.range_spacing_m * (
            origin + np.arange(start, end)
        )
        self.ridge = Ridge(self.front_end, ranges_m)
        self.detector = RegionDetector(config, self.front_end, self.ridge, searched, origin + start)
        self._clear()

    @interpreted
    def _clear(self) -> None:
        config, rows = self._config, self.front_end.rows
        self.model = ClutterModel(config.clutter, rows, self._channels, self.front_end.geometry.standing)
        self.model.may_turn = not self.front_end.manifold.known  # a board has no one signature to follow
        self.kind, self.health = filter_kind(config, rows, self._channels, self._number), Health()
        self._adaptive = self.kind is None

    @kernel
    def search(self, work: Workspace, index: int, out: Outcomes) -> None:
        """Run the chain on the CPI in hand, unless its samples are damaged.

        This is region ``index`` of ``out``.
        """
        self._fit(work)
        record, shares = out.records[index], out.sinr_shares[index]
        record["verdict"] = self.verdict
        if self.verdict != damage.VALID:
            return
        model, chosen = self.model, self._filter(work)
        if work.found + work.most_candidates > len(work.candidates):
            work.make_room()
        self._keep(self.detector.candidates(chosen, model, self.conditioner, work), index, work, out)

        self.health.follow_noise(model)
        self.detector.sinr_shares(chosen, model, self.health.noise, shares)
        diagnosis = self.health.diagnose(
            model,
            self.front_end.channels,
            shares,
            (self.detector.is_still(model), self.front_end.manifold.known),
        )
        record["fault"], record["over_noise_db"], record["depth_db"] = diagnosis
        self._describe(record)
        self.front_end.advance(model.steps)

    @part
    def remake_map(self, work: Workspace) -> None:
        """Write the last CPI's spectra and its whole map again, with nothing learned from them."""
        self._condition(work)
        chosen = self._filter(work)
        power_map(chosen, self.detector.form_beams(chosen, self.model, work), 0.0, work.statistic)

    def filtered_pulses(self, work: Workspace) -> tuple[ComplexArray, FloatArray]:
        """After ``remake_map``, return what the filter leaves in its own bins, as ``to_pulses`` does."""
        model, statics = self.model, None
        chosen = adaptive_filter(work.spectra, model, work.ones) if self._adaptive else work.chosen
        if self._adaptive and self.front_end.channels.along_track and model.fit.spatial_rank:
            statics = along_track_statics(model.signature)
        elif self._adaptive and self.front_end.manifold.known:
            statics = self.ridge.statics()
        own = slice(*(each - self.span.window[0] for each in self.span.own))
        cells = suppression(chosen, statics) @ snapshots(chosen.spectra[:, own]).T
        return self.front_end.to_pulses(cells.T)

    @part
    def _fit(self, work: Workspace) -> None:
        """Condition the samples and refit the model; again, if that shows how to condition them better."""
        self.conditioner.start(self.model, work.cpi_count % _CALIBRATION_CPIS == self._calibration_turn)
        signature_holds = self.model.summary.peak > 0
        for passes_left in range(_MOST_PASSES - 1, -1, -1):
            if not (self._condition(work) and self._train(work, signature_holds) and passes_left):
                break
            rows_uncensored = self._vehicles_fill_rows and self.model.summary.peak > 0 and not signature_holds
            signature_holds = not self.conditioner.recalibrate(self.model, work)
            if signature_holds and not rows_uncensored:
                break
            clear(self.model.covariance.counts)  # it holds this CPI as it was before

    @kernel
    def _condition(self, work: Workspace) -> bool:
        """Make the window's spectra, with the channels alike. Say whether the samples are usable."""
        self.verdict = self.conditioner.transform(work)
        if self.verdict != damage.VALID:
            return False
        if self.front_end.rescale():  # what was learned is in other units
            self._clear()
            self.conditioner.transform(work)
        self.conditioner.clean(work)
        self.detector.refresh()
        return True

    @kernel
    def _train(self, work: Workspace, signature_holds: bool) -> bool:
        """Add the censored cells to the running covariance, and refit.

        Say whether any of them were not zero.
        """
        spectra, censoring, model, front_end = work.spectra, work.censoring, self.model, self.front_end
        bins, echoes = self.conditioner.training_bins, self.conditioner.echoes
        redundancy = self.conditioner.correlation.redundancy
        if front_end.manifold.known:
            self._follow_ridge(work)
            self.ridge.renew()
        by_ridge = self._robust and front_end.manifold.known
        if not (
            censor_off_ridge(spectra, bins, self.ridge, (echoes, redundancy), censoring)
            if by_ridge
            else censor(spectra, bins, self._robust, echoes, censoring)
        ):
            self.verdict = damage.ZERO
            return False
        if self._robust and not by_ridge and self._may_null_movers(bins, redundancy):
            steering = work.steering[: len(self.detector.tables.bank)]
            self.detector.steer(model, steering)
            beam_censoring.censor_beams(spectra, bins, steering, echoes, censoring)
        if self._vehicles_fill_rows and signature_holds and model.summary.peak:
            widest_rows = self.detector.tables.smear_rows(front_end) + 4
            row_censoring.censor_rows(censoring.covariance, model.signature, widest_rows)
        alignment = (
            front_end.turns if front_end.channels.along_track else work.no_turns,
            front_end.channels.along_track,
        )
        model.update((spectra, censoring.covariance), alignment, redundancy, work.residual)
        return True

    @interpreted
    def _follow_ridge(self, work: Workspace) -> None:
        self.ridge.follow(work.spectra)

    @property
    @part
    def _vehicles_fill_rows(self) -> bool:
        fine = self.conditioner.spacing_m < row_censoring.FINE_BINS_M
        return fine and self._robust and self.front_end.channels.along_track

    @part
    def _may_null_movers(self, bins: tuple[int, int], redundancy: float) -> bool:
        channels, known = len(self.model.signature), bins[1] - bins[0] + self.model.cells * self.model.kept
        return (
            channels >= beam_censoring.LEAST_CHANNELS
            and known < beam_censoring.ENOUGH_CELLS * channels * redundancy
        )

    @kernel
    def _filter(self, work: Workspace) -> Filter:
        if not self._adaptive:
            self._run_kind(work)
            return work.chosen
        self.factors = Factors(self.model.fit.spatial_rank, 0, self.model.fit.iterations, 0)
        return adaptive_filter(work.spectra, self.model, work.ones)

    @interpreted
    def _run_kind(self, work: Workspace) -> None:
        assert self.kind is not None
        if work.previewing:
            work.chosen = self.kind.apply(work.spectra, self.model)
            return
        cells = Cells(work.spectra, work.censoring, self.conditioner.training_bins, work.cpi_count)
        work.chosen = self.kind.train(cells, self.model, self.front_end)
        self.factors = self.kind.describe(self.model.fit)

    @part
    def _keep(self, count: int, index: int, work: Workspace, out: Outcomes) -> None:
        """Count the candidates by cause, and keep those that may belong to a vehicle."""
        clear(out.causes[index])
        for candidate in work.candidates[work.found : work.found + count]:
            out.causes[index, candidate["cause"]] += 1
            if candidate["cause"] == causes.MOVER or candidate["cause"] == causes.SIDELOBE:
                candidate["region"] = index
                candidate["bin"] += self.span.origin + self.span.window[0]
                work.candidates[work.found] = candidate
                work.found += 1

    @part
    def _describe(self, record: AnyArray) -> None:
        conditioner, fit = self.conditioner, self.model.fit
        record["cancellation_db"] = self.model.cancellation_db
        (
            record["spatial_rank"],
            record["temporal_rank"],
            record["fit_iterations"],
            record["factor_age_cpis"],
        ) = self.factors
        record["terms"], record["jammer_rank"] = fit.terms, fit.jammer_rank
        record["equalized"], record["repaired_pulses"] = conditioner.equalized, conditioner.repaired_pulses
        record["narrowband_modes"], record["along_track"] = (
            len(conditioner.narrowband_modes),
            self.front_end.channels.along_track,
        )


class Regions(Shared):
    """A swath's regions, as kernels reach them."""

    outcomes: Outcomes
    _addresses: IntArray
    _first: Region

    def __init__(self, regions: list[Region]) -> None:
        self._kept, self._addresses, self._first = tuple(regions), addresses(regions), regions[0]
        self.outcomes = Outcomes(len(regions), regions[0].front_end.rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_addresses": addresses(state["_kept"])})

    @kernel
    def run(self, first: int, stop: int, work: Workspace) -> None:
        """Take a half-open span of them from samples to candidates."""
        for index in range(first, stop):
            region = at_address(self._addresses[index], self._first)
            if work.width != region.width:
                work.width = region.width
                work.reshape()
            if work.previewing:
                region.remake_map(work)
            else:
                region.search(work, index, self.outcomes)
