"""One region's clutter: its Kronecker factors, and the filter that they and the CPI in hand call for."""

from typing import cast

import numpy as np

from streamstap.clutter import filters, kernels, ranks
from streamstap.clutter.filters import Filter
from streamstap.clutter.levels import Levels, measure_levels, point_leak, range_redundancy
from streamstap.clutter.training import Training
from streamstap.dsp.doppler import snapshots
from streamstap.kron.factors import RegionFactors
from streamstap.kron.lrkron import refit
from streamstap.model.arrays import FloatArray, IntArray
from streamstap.model.config import Config, FilterKind

# With no notch to build, a few temporal modes pin the spatial factor as well as many would.
_PROBE_RANK = 4
# Ground under this many times the noise could lose those few modes to what is left of a mover, so it gets
# more.
_FAINT, _FAINT_PROBE_RANK = 100.0, 24
# After an automatic notch has not paid, so many refits pass before the next trial.
_REFITS_BETWEEN_TRIALS = 4


class ClutterModel:
    """``standing`` says that the radar does not move, so its ground comes from all angles at 0 Hz."""

    def __init__(self, config: Config, channels: int, rows: int, bins: int, standing: bool) -> None:
        self._config, self._kind = config.clutter, cast(FilterKind, config.filter.kind)
        self._channels, self._standing = channels, standing
        self._on_trial = self._kind == "adaptive" and config.clutter.temporal_rank == "auto"
        self.training = Training(config.clutter, channels, rows, bins, standing)
        self.factors: RegionFactors | None = None
        self.levels: Levels | None = None
        self._spatial_rank, self._leaks, self._notched, self._rest = 1, False, False, 0

    @property
    def wants_fresh_data(self) -> bool:
        """Whether a cold fit has left a notch to be judged on a CPI that did not train it."""
        uneven = self._notched and self._kind in ("joint", "whiten")  # the training favours some modes
        return uneven or (self._on_trial and self._leaks)

    def fit(
        self,
        spectra: FloatArray,
        bins: IntArray,
        taper: FloatArray,
        scratch: FloatArray,
        notched: FloatArray,
        cold: bool,
    ) -> Filter:
        """Refit the factors, and scale their filter to the given bins. Any notch fills ``notched``."""
        self._rest = 0 if cold else max(self._rest - 1, 0)
        with_notch = self._kind != "spatial" and self._config.temporal_rank != 0
        if self._on_trial:
            with_notch = not cold and (self._notched or (self._leaks and not self._rest))
        covariance, start = self.training.covariance(), None if cold else self.factors
        # The spatial factor settles in one step. Only a notch needs the temporal one to settle too.
        self.factors = factors = refit(
            covariance, *self._fit_ranks(with_notch), start, 3 if with_notch else 1
        )
        modes = np.ascontiguousarray(factors.channel_basis.conj().T)
        powers, coherent = kernels.mode_power(spectra, modes, bins)
        self.levels = plain = after = measure_levels(powers, coherent)
        self._spatial_rank = rank = self._choose_spatial_rank(factors, plain)
        first_live = filters.first_live_mode(self._kind, rank)
        cluttered = ranks.above_noise(plain)
        self.training.faint = bool(cluttered[0].any() and plain.sharp[0].max() < _FAINT * plain.noise)
        self._leaks = bool(cluttered[first_live:].any())

        response: FloatArray = np.ones_like(plain.smooth)
        notch, explicit = None, self._config.temporal_rank != "auto"
        if with_notch and (explicit or cluttered.any()) and factors.temporal_basis.size:
            basis = factors.temporal_basis
            pairs = filters.pair_powers(snapshots(spectra, bins), modes, basis, taper) / plain.noise
            depths = filters.notch_depths(self._kind, rank, pairs, all_modes=explicit)
            notch = filters.make_notch(modes, basis, depths, pairs)
            if notch is not None:
                notch.apply(spectra, scratch, notched)
                after = measure_levels(*kernels.mode_power(notched, modes, bins))
                before, left = (levels.sharp[first_live:] / plain.noise for levels in (plain, after))
                gains = filters.tone_response(basis, depths, taper)
                if self._on_trial and not ranks.notch_pays(before, left, gains[first_live:], self._notched):
                    notch, after = None, plain
                else:
                    response = gains
        if with_notch and notch is None:
            self._rest = _REFITS_BETWEEN_TRIALS
        self._notched = notch is not None
        return filters.make_filter(
            modes,
            rank,
            first_live,
            notch,
            plain.noise,
            plain.smooth,
            after.smooth,
            response,
            point_leak(powers, coherent, rank, plain.noise),
            range_redundancy(powers[-1], plain.smooth[-1]),
        )

    def _fit_ranks(self, with_notch: bool) -> tuple[int, int]:
        spatial, temporal = self._config.spatial_rank, self._config.temporal_rank
        if spatial == "auto":
            spatial = self._channels if self._standing else max(self._spatial_rank, 1)
        if temporal == "auto":
            temporal = self._config.max_temporal_rank
        probe = _FAINT_PROBE_RANK if self.training.faint else _PROBE_RANK
        return min(spatial or self._channels, self._channels), temporal if with_notch else probe

    def _choose_spatial_rank(self, factors: RegionFactors, levels: Levels) -> int:
        if self._config.spatial_rank != "auto":
            return min(self._config.spatial_rank, self._channels)
        if self._channels == 1 or (self._standing and self._kind not in ("spatial", "joint")):
            return int(self._kind == "joint")
        return ranks.spatial_rank(factors.channel_values, levels, self._spatial_rank)
