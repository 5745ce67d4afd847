"""One range region, from its samples to its candidates.

Everything that adapts lives here and is keyed by the region's index in the whole swath, so any split of the
regions over threads or machines gives the same result.
"""

import math

import numpy as np

from streamstap._native import simd
from streamstap.clutter import kernels, ranks
from streamstap.clutter.filters import Filter
from streamstap.clutter.levels import Levels, measure_levels
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.training import spreading_step
from streamstap.detect.detections import Candidates
from streamstap.dsp import alignment
from streamstap.dsp.alignment import Beam
from streamstap.dsp.doppler import PulseTable
from streamstap.dsp.focus import Focus, Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import FloatArray, IntArray
from streamstap.model.config import Config
from streamstap.model.reports import ClutterState
from streamstap.pipeline.buffers import Maps, Workspace
from streamstap.pipeline.region_detector import Search

# Changes in the filter's typical output, as natural logarithms: these call for an early refit, and a fresh
# start.
_DRIFT, _UPHEAVAL = 0.15, 0.45
# The same for its input: ground that is this much brighter or darker is other ground.
_NEW_GROUND = 1.6
# A measured delay that has moved by this many pulses calls for a fresh start.
_DELAY_DRIFT = 0.02


class Region:
    """Region number ``place`` of a swath whose own bin 0 is ``origin`` in the whole one."""

    def __init__(
        self, config: Config, geometry: Geometry, maps: Maps, place: int, edges: list[int], origin: int
    ) -> None:
        self._config, self._maps = config, maps
        self.first_bin, self.bins = edges[place], edges[place + 1] - edges[place]
        self._turn = (
            (origin + self.first_bin)
            // config.clutter.region_bins
            * spreading_step(config.clutter.refit_cpis)
        )
        strips = slice(*maps.first_strips[place : place + 2])
        self.spectra, self._notched = maps.spectra[strips], maps.notched[strips]
        self._column = maps.margin + self.first_bin
        self._slots = strips.start * simd.LANES + np.arange(self.bins)
        self._summary = simd.aligned_zeros(3, len(self.spectra) * simd.LANES)
        self._columns = slice(self._column, self._column + self.bins)
        self._power = maps.power[:, self._columns]
        self._banked = maps.statistic is not maps.power

        channels, middle = self.spectra.shape[1], origin + self.first_bin + (self.bins - 1) / 2
        self.focus = Focus(config, channels, self.first_bin, self.bins, middle)
        self.focus.tune(geometry)
        standing = geometry.radar.platform_speed_mps == 0
        self._estimating = config.alignment.estimate and not standing and channels > 1
        self.clutter = ClutterModel(config, channels, maps.rows, self.bins, standing)
        self._chance = 4 / math.sqrt(self.bins * config.cpi.pulses)
        self.verdict = damage.ZERO
        self.age = 0  # in CPIs, of the factors
        self.cancellation = 1.0
        self._band = np.array([2 + 0j, 0j])  # see measure.py
        self._cold, self._due, self._doubted, self.has_lesson = True, False, False, False

    @property
    def state(self) -> ClutterState:
        """The filter in use, as a report describes it."""
        return ClutterState(
            cancellation_db=round(10 * math.log10(self.cancellation), 2),
            spatial_rank=self.filter.spatial_rank,
            temporal_rank=self.filter.notch.rank if self.filter.notch else 0,
            fit_iterations=self.clutter.factors.iterations if self.clutter.factors else 0,
            factor_age_cpis=self.age,
        )

    def retune(self, geometry: Geometry, work: Workspace) -> None:
        """Follow a change of speed, centroid or range."""
        self.learn(work)
        self.focus.tune(geometry)
        if not self._cold:
            self._adopt(self.filter)

    def filter_cpi(self, table: PulseTable, cpi_count: int, work: Workspace) -> None:
        """Write the region's part of the maps, fitting on this CPI if there is no filter that suits it."""
        if self.has_lesson:
            self.learn(work)
        was_sound = self.verdict == damage.SOUND
        self.verdict = self.focus.transform(table, work.tile, self.spectra)
        if self.verdict != damage.SOUND:
            self._power[:] = self._maps.statistic[:, self._columns] = 0
            self._maps.slots[self._columns] = -1
            return
        if not was_sound:
            self._maps.slots[self._columns] = self._slots
        self.age += 1
        if not self._cold:
            if self.filter.notch is not None:
                self.filter.notch.apply(self.spectra, work.tile, self._notched)
            output, energy = self._apply(work)
            change = abs(math.log(output / self._usual_output))
            self._due |= change > _DRIFT + self._chance
            self._cold = change > _UPHEAVAL + self._chance
            self._cold |= abs(math.log(energy / self._usual_energy)) > _NEW_GROUND + self._chance
        if self._cold:
            self._start(table, work)
        else:
            training, turn = self.clutter.training, cpi_count + self._turn
            training.add(self.spectra, self._power, self._expected, self._summary)
            self._due |= self._doubted or turn % self._config.clutter.refit_cpis == 0
            self.has_lesson = self._due or turn % training.batch_cpis == 0
        if self._banked:
            chosen, bank = self.filter, self._search.bank
            spectra = self.spectra if chosen.notch is None else self._notched
            beams = chosen.live_modes, bank.weights, bank.beams, bank.scales, bank.gates
            maps = self._maps.power, self._maps.statistic
            kernels.beam_map(spectra, *beams, self._column, self.bins, work.tile, *maps)

    def candidates(self, work: Workspace) -> Candidates | None:
        """Search the maps, once the neighbouring regions have written theirs."""
        if self.verdict != damage.SOUND:
            return None
        return self._search(self._maps, self._column, self.bins, work)

    def learn(self, work: Workspace) -> None:
        """Update the covariance and refit, if it is this region's turn, on the last CPI's spectra."""
        if self.has_lesson:
            self.clutter.training.covariance()
            if self._due:
                self._refit(work)
        self.has_lesson = False

    def _apply(self, work: Workspace) -> tuple[float, float]:
        """Write the power map. Return the typical bin's output over the level expected, and its input."""
        chosen = self.filter
        spectra = self.spectra if chosen.notch is None else self._notched
        arguments = chosen.live_modes, chosen.weights, chosen.inverse_reference, self._column, self.bins
        kernels.power_map(spectra, *arguments, work.tile, self._maps.power, self._summary)
        output, energy = kernels.typical_power(self._summary, self.bins)
        return max(output, 1e-30), max(energy, 1e-40)

    def _fit(self, bins: IntArray, work: Workspace, cold: bool) -> None:
        self.filter = self.clutter.fit(self.spectra, bins, self.focus.taper, work.tile, self._notched, cold)
        self._usual_output, self._usual_energy = self._apply(work)
        self.age = 0

    def _adopt(self, chosen: Filter) -> None:
        levels = self.clutter.levels
        assert levels is not None
        self.cancellation = float(levels.sharp.mean() / chosen.levels[chosen.first_live :].mean())
        # A leak too narrow for the filter's levels is still ground, and must not be kept from the training.
        narrow = levels.sharp[chosen.first_live :].mean(axis=0) / 2
        self._expected = np.maximum(chosen.reference, narrow)
        self._search = Search(self._config.detector, chosen, levels, self.focus, self._banked, self._band)

    def _refit(self, work: Workspace) -> None:
        self._fit(np.flatnonzero(self._summary[2, : self.bins]), work, cold=False)
        assert self.clutter.levels is not None
        ground = _ground(self.clutter.levels)
        if self._estimating and ground.any():
            delays = self.focus.measure_delays(self.spectra, 1.0)
            self._cold = bool(np.abs(delays - self.focus.shifts).max() > _DELAY_DRIFT)
        self.focus.follow_beam(ground)
        self._adopt(self.filter)
        self._due = self._doubted = False

    def _start(self, table: PulseTable, work: Workspace) -> None:
        """Find the beam and the delays, and fit, from the CPI in hand alone."""
        focus, training, channels = self.focus, self.clutter.training, self.spectra.shape[1]
        each = np.eye(channels, dtype=np.complex64)
        powers, coherent = kernels.mode_power(self.spectra, each, np.arange(self.bins))
        held = np.flatnonzero(powers.any(axis=(0, 1)))
        if not len(held):  # all its energy lay where the taper is zero
            held = np.arange(self.bins)
        levels = measure_levels(powers if len(held) == self.bins else powers[..., held], coherent)
        ground, screen = _ground(levels), (levels.smooth.sum(axis=0), np.logical_or.reduce(coherent))
        if focus.follow_beam(ground) and focus.shifts.any():
            focus.transform(table, work.tile, self.spectra)
        if self._estimating and ground.any():
            for reach in (len(focus.taper) / 4, 1.0):
                focus.measured_delays = focus.measure_delays(self.spectra, reach)
                focus.tune(focus.geometry)
                focus.transform(table, work.tile, self.spectra)

        training.faint = False
        training.restart(self.spectra, held, *screen)
        self._fit(held, work, cold=True)
        centroid = alignment.likelier_alias(focus.beam.centroid, self.filter.modes[0].conj(), focus.shifts)
        turned = focus.geometry.centroid is None and centroid != focus.beam.centroid
        if turned:
            focus.beam = Beam(centroid, focus.beam.width)
            focus.tune(focus.geometry)
            focus.transform(table, work.tile, self.spectra)
        if turned or training.faint:
            training.restart(self.spectra, held, *screen)
            self._fit(held, work, cold=True)
        self._adopt(self.filter)
        self._cold, self._due, self._doubted = False, False, self.clutter.wants_fresh_data


def _ground(levels: Levels) -> FloatArray:
    """Return the (row,) spectrum of the ground, which is all zero where there is none."""
    return np.asarray(((levels.sharp - levels.noise) * ranks.above_noise(levels)).sum(axis=0))
