"""The paper's separable filters in a stream, with dense temporal factors and warm-started refits."""

from typing import cast

import numpy as np

from streamstap._native.simd import LANES
from streamstap.clutter.filter import Cells, Factors, Filter
from streamstap.clutter.model import ClutterModel, Fit
from streamstap.clutter.snapshots import FilteredLevels, energies, quiet_snapshots
from streamstap.clutter.turns import is_turn
from streamstap.dsp import doppler
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.kron import separable
from streamstap.kron.covariance import running_covariance
from streamstap.kron.factors import RegionFactors
from streamstap.kron.lrkron import refit
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config

# With no notch to build, this many temporal modes pin the spatial factor as well as more would.
_PROBE_RANK = 8
# A CPI that leaves less than this share of the running covariance brings the refit forward.
CHANGED = 0.5


class SeparableFilter:
    """The aircraft's turns are taken out of its snapshots' channel phases, and put back in its modes."""

    def __init__(self, config: Config, rows: int, channels: int, region_number: int) -> None:
        self._config, self._kind = config.clutter, cast(separable.Kind, config.filter.kind)
        self._number, self._phases = region_number, np.ones(channels, np.complex64)
        self._covariance = running_covariance(
            channels, rows, config.clutter.window_snapshots, config.clutter.covariance
        )
        self._levels = FilteredLevels(config.clutter.forgetting, rows, channels)
        self._response = np.ones((rows // LANES, LANES), np.float32)
        self._notch: separable.Notch | None = None
        self.factors: RegionFactors | None = None
        self._spatial_rank = self._age = 0

    def train(self, cells: Cells, model: ClutterModel, front_end: DopplerFrontEnd) -> Filter:
        config, changed = self._config, self.factors is None or model.kept < CHANGED
        self._phases *= model.steps.astype(np.complex64)
        snapshots = quiet_snapshots(cells, config.window_snapshots if changed else config.training_bins)
        snapshots *= self._phases.conj()[:, None]
        weights = 1 / energies(snapshots) if config.robust else np.ones(len(snapshots))
        self._covariance.update(snapshots, weights, config.forgetting * (model.kept if changed else 1))
        self._age += 1
        if changed or is_turn(cells.cpi_count, self._number, config.refit_cpis):
            self._refit(cells, model, front_end)
        modes = self._modes()
        filtered = self._notched(cells.spectra, modes)
        nulled = separable.first_live_mode(self._kind, self._spatial_rank)
        self._levels.update(
            filtered, cells, np.concatenate([modes[nulled:], modes[:nulled]]), model.redundancy, False
        )
        return self._filter(filtered)

    def apply(self, spectra: FloatArray, model: ClutterModel) -> Filter:
        return self._filter(self._notched(spectra, self._modes()))

    def describe(self, fit: Fit) -> Factors:
        rank, iterations = (
            self._notch.rank if self._notch else 0,
            self.factors.iterations if self.factors else 0,
        )
        return Factors(self._spatial_rank, rank, iterations, self._age)

    def _modes(self) -> ComplexArray:
        """Return every uᵢᴴ as (mode, channel), strongest first."""
        assert self.factors is not None
        return np.ascontiguousarray(
            (self.factors.channel_basis * self._phases[:, None]).conj().T, np.complex64
        )

    def _notched(self, spectra: FloatArray, modes: ComplexArray) -> FloatArray:
        return spectra if self._notch is None else self._notch.apply(spectra, modes)

    def _filter(self, filtered: FloatArray) -> Filter:
        whitening = self._levels.whitening
        live = len(self._phases) - separable.first_live_mode(self._kind, self._spatial_rank)
        modes = np.ascontiguousarray(whitening.matrices[:, :live])
        return Filter(
            filtered, modes, whitening.inverses, self._response, False, self._notch is not None, False
        )

    def _choose_spatial_rank(self, model: ClutterModel, standing: bool) -> int:
        channels = len(self._phases)
        if self._config.spatial_rank != "auto":
            return min(self._config.spatial_rank, channels)
        if channels == 1 or (standing and self._kind not in ("spatial", "joint")):
            return int(self._kind == "joint")
        return min(model.fit.spatial_rank, channels - 1)

    def _refit(self, cells: Cells, model: ClutterModel, front_end: DopplerFrontEnd) -> None:
        rank, explicit = self._config.temporal_rank, self._config.temporal_rank != "auto"
        self._spatial_rank = self._choose_spatial_rank(model, front_end.geometry.standing)
        notched = self._kind != "spatial" and rank != 0 and (explicit or model.fit.spatial_rank > 0)
        temporal_rank = (
            _PROBE_RANK if not notched else self._config.max_temporal_rank if rank == "auto" else rank
        )
        # The spatial factor settles in one step. Only a notch needs the temporal one to settle too.
        spatial_rank = self._spatial_rank or len(self._phases)
        self.factors = refit(self._covariance, spatial_rank, temporal_rank, self.factors, 3 if notched else 1)
        self._age, self._notch, basis = 0, None, self.factors.temporal_basis
        self._response.fill(1)
        if notched and basis.size:
            snapshots = doppler.snapshots(cells.spectra[:, slice(*cells.bins)])
            powers = (
                separable.pair_powers(snapshots, self._modes(), basis, front_end.channels.taper) / model.noise
            )
            depths = separable.notch_depths(self._kind, self._spatial_rank, powers, all_modes=explicit)
            self._notch = separable.make_notch(basis, depths, powers)
            gains = separable.tone_response(basis, depths, front_end.channels.taper)[
                separable.first_live_mode(self._kind, self._spatial_rank) :
            ]
            self._response.ravel()[:] = np.mean(gains**2, axis=0) if len(gains) else 1
