"""A region searched by one of the baselines.

The baseline gets all that the default has but its filter and its vetting: alignment, drift removal, weighted
training on bins that hold no mover, the noise level, the channels' signature, the CFAR, and the merging and
measuring of peaks.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from msgspec import structs

from streamstap.clutter.baselines import adaptive, pairs
from streamstap.clutter.levels import measure_levels
from streamstap.clutter.training import LOUD, spreading_step
from streamstap.detect import steering
from streamstap.detect.detections import Candidates
from streamstap.dsp import doppler
from streamstap.dsp.focus import Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config, FilterConfig
from streamstap.pipeline.buffers import Maps, Workspace, baseline_snapshots
from streamstap.pipeline.region import Region

# About this share of a bank's beams, three to a beamwidth, are independent at a detection threshold.
_INDEPENDENT_BEAMS = 0.6


class BaselineRegion(Region):
    def __init__(
        self, config: Config, geometry: Geometry, maps: Maps, place: int, edges: list[int], origin: int
    ) -> None:
        clutter = structs.replace(config.clutter, spatial_rank="auto")
        own = structs.replace(config, filter=FilterConfig(kind="spatial"), clutter=clutter)
        super().__init__(own, geometry, maps, place, edges, origin)
        self._kind, self._settings, self._banked = config.filter.kind, config.baseline, False
        self._history: deque[ComplexArray] = deque(maxlen=baseline_snapshots(config, self.spectra.shape[1]))
        self._fitted_on = 0
        self._modes = self._test_modes = self._beams = 1.0

    def filter_cpi(self, table: doppler.PulseTable, cpi_count: int, work: Workspace) -> None:
        super().filter_cpi(table, cpi_count, work)
        if self.verdict != damage.SOUND:
            return
        snapshots = doppler.snapshots(self.spectra, np.arange(self.bins))
        if self.age == 0:  # a fresh start, on the CPI in hand
            self._history.clear()
            self._remember(snapshots, cpi_count)
        due = (cpi_count + self._turn) % self._config.clutter.refit_cpis == 0
        if self.age == 0 or due or len(self._history) >= 2 * self._fitted_on:
            self._powers, self._fitted_on = self._fit_baseline(), len(self._history)
        powers = self._powers(snapshots).astype(np.float32)
        levels = measure_levels(powers, np.zeros(powers.shape[:2], bool)).smooth
        powers *= (self.filter.noise / levels[..., None]).astype(np.float32)
        self._power[:] = powers.mean(axis=0)
        self._maps.statistic[:, self._columns] = powers.max(axis=0)
        if self.age:
            self._remember(snapshots, cpi_count)

    def candidates(self, work: Workspace) -> Candidates | None:
        if self.verdict != damage.SOUND:
            return None
        plain = self._search.unvetted(self._modes, self._test_modes, self._beams)
        return plain(self._maps, self._column, self.bins, work)

    def _remember(self, snapshots: ComplexArray, cpi_count: int) -> None:
        # As for our filters, even a short history is spread over the region, and moves from CPI to CPI.
        order = (cpi_count + np.arange(self.bins)) * spreading_step(self.bins) % self.bins
        snapshots, peaks = snapshots[order], self._summary[0, order]
        if self._config.clutter.robust:
            snapshots = snapshots[peaks <= max(LOUD, np.median(peaks))]
            parts = snapshots.reshape(len(snapshots), -1).view(np.float32).astype(float)
            energies = np.vecdot(parts, parts)[:, None, None]
            snapshots = snapshots * np.sqrt(np.median(energies) / (energies + 1e-300)).astype(np.float32)
        self._history.extend(snapshot.copy() for snapshot in snapshots[-(self._history.maxlen or 0) :])

    def _fit_baseline(self) -> Callable[[ComplexArray], FloatArray]:
        """Return what turns snapshots into (beam, row, bin) powers, and note how those are distributed."""
        training, noise, channels = np.array(self._history), self.filter.noise, self.spectra.shape[1]
        if self._kind in ("dpca", "ati"):
            gains, test = pairs.channel_gains(training), pairs.dpca if self._kind == "dpca" else pairs.ati
            # In ground, ATI sees only the half of the noise that turns the phase.
            self._modes = self._test_modes = (channels - 1) / (1 if self._kind == "dpca" else 2)
            return lambda snapshots: test(snapshots, gains).T[None]

        loading = noise * 10 ** (self._settings.loading_db / 10)
        if self._kind == "lr_stap":
            rank = self._settings.rank
            linear = adaptive.low_rank_stap(training, noise, None if rank == "auto" else rank)
        elif self._kind == "smi":
            linear = adaptive.loaded_smi(training, loading, self.focus.taper)
        else:
            linear = adaptive.post_doppler_stap(training, loading)
        beams = steering.steering_vectors(*self._search.array).conj().astype(np.complex64)
        self._modes, self._beams = max(channels - 1, 1), _INDEPENDENT_BEAMS * len(beams)
        return lambda snapshots: np.abs(np.tensordot(beams, linear(snapshots).transpose(1, 2, 0), 1)) ** 2
