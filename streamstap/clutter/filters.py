"""The five filters, as one mechanism: gains over pairs of a spatial and a temporal mode.

Each filter keeps some spatial modes *live* and notches some pairs. No pq × pq matrix is ever formed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.clutter import kernels
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray
from streamstap.model.config import FilterKind

# A pair of modes at less than twice the noise is left alone: a median over a region is no surer than that.
_OVER_NOISE = 2.0
# A row that a notch has emptied holds rounding errors below this share of the noise.
_DEEPEST_LEVEL = 1e-5
# A notch skips the rows from which it would take less than this share of the noise: those outside the beam.
_NEGLIGIBLE = 2e-3


def first_live_mode(kind: FilterKind, spatial_rank: int) -> int:
    """Return how many leading spatial modes the filter removes whole."""
    return 0 if kind in ("joint", "whiten") else spatial_rank


def pair_powers(
    snapshots: ComplexArray, modes: ComplexArray, temporal_basis: ComplexArray, taper: FloatArray
) -> FloatArray:
    """Return the median power of (bin, channel, row) snapshots in each (spatial, temporal) pair of modes.

    The taper colours noise, so each is divided by what unit noise would put in its temporal mode.
    """
    bins, channels, rows = snapshots.shape
    amplitudes = modes @ (snapshots.reshape(-1, rows) @ temporal_basis.conj()).reshape(bins, channels, -1)
    in_time = np.abs(scipy.fft.ifft(temporal_basis, axis=0)[: len(taper)] * rows) ** 2
    colour = np.maximum(taper**2 @ in_time, 1e-6)
    middle = np.sort(np.abs(amplitudes).transpose(1, 2, 0))[..., bins // 2].astype(float)
    return np.asarray(middle**2 / (math.log(2) * colour))


def notch_depths(kind: FilterKind, spatial_rank: int, powers: FloatArray, all_modes: bool) -> FloatArray:
    """Return the (spatial, temporal) depths: 0 leaves a pair alone, 1 removes it.

    ``powers`` is each pair's power over noise. ``kron`` and ``joint`` notch every temporal mode if
    ``all_modes``, and else those that hold clutter.
    """
    depths = np.zeros(powers.shape)
    cluttered = all_modes | (powers.max(axis=0) > _OVER_NOISE)
    if kind == "kron":
        depths[spatial_rank:] = cluttered
    elif kind == "joint":
        depths[:spatial_rank] = cluttered
    elif kind == "adaptive":
        depths[spatial_rank:] = _inverse_depths(powers[spatial_rank:].mean(axis=0))
    elif kind == "whiten":
        depths[:] = _inverse_depths(powers)
    return depths


def _inverse_depths(powers: FloatArray) -> FloatArray:
    return np.where(powers > _OVER_NOISE, 1 - 1 / np.maximum(powers, 1), 0)


def tone_response(temporal_basis: ComplexArray, depths: FloatArray, taper: FloatArray) -> FloatArray:
    """Return the (mode, row) amplitude gain of a notch for a mover whose Doppler lies on that row."""
    rows = len(temporal_basis)
    in_time = scipy.fft.ifft(temporal_basis, axis=0)[: len(taper)] * taper[:, None]
    shares = (temporal_basis * scipy.fft.fft(in_time, rows, axis=0).conj()).real * (rows / taper.sum())
    return np.asarray(np.maximum(np.abs(1 - depths @ shares.T), 1e-6))


class Notch(NamedTuple):
    """The pairs of modes that a filter attenuates, laid out for ``kernels.notch``."""

    modes: ComplexArray
    band: IntArray
    temporal_basis: ComplexArray
    depths: FloatArray
    rank: int

    def apply(self, spectra: FloatArray, scratch: FloatArray, out: FloatArray) -> None:
        kernels.notch(spectra, self.modes, self.band, self.temporal_basis, self.depths, scratch, out)


def make_notch(
    modes: ComplexArray, temporal_basis: ComplexArray, depths: FloatArray, powers: FloatArray
) -> Notch | None:
    """Keep only the modes that have a depth, and the rows where they matter; None if no mode has a depth.

    ``powers`` is each pair's power over noise.
    """
    spatial, temporal = depths.any(axis=1), depths.any(axis=0)
    rank = int(temporal.sum())
    if not rank:
        return None
    removed = np.abs(temporal_basis) ** 2 @ (depths * np.maximum(powers, 1)).max(axis=0)
    band = np.flatnonzero(removed > _NEGLIGIBLE)
    padded = rank + -rank % kernels.MODE_BLOCK
    basis, kept = np.zeros((len(band), padded), np.complex64), np.zeros((spatial.sum(), padded), np.float32)
    basis[:, :rank], kept[:, :rank] = temporal_basis[band][:, temporal], depths[spatial][:, temporal]
    blocks = basis.reshape(len(band), padded // kernels.MODE_BLOCK, kernels.MODE_BLOCK).transpose(1, 0, 2)
    return Notch(modes[spatial], band, np.ascontiguousarray(blocks), kept, rank)


class Filter(NamedTuple):
    """A region's filter, and the levels that the detector may expect before and after it.

    A cell's power is the mean over the live modes of |uᵢᴴ x|² × reference / levelᵢ. Under clutter and noise
    that is Gamma distributed about ``reference``, which keeps the map in the input's units from region to
    region.
    """

    modes: ComplexArray  # (mode, channel): every uᵢᴴ, strongest first
    spatial_rank: int
    first_live: int
    notch: Notch | None
    noise: float
    plain_levels: FloatArray  # (mode, row), before the notch
    levels: FloatArray  # (mode, row), after it
    response: FloatArray  # (mode, row): the notch's gain for a mover
    reference: FloatArray  # (row,)
    inverse_reference: FloatArray
    weights: FloatArray  # (row, live mode)
    point_leak: float
    range_redundancy: float

    @property
    def live_modes(self) -> ComplexArray:
        return self.modes[self.first_live :]


def make_filter(
    modes: ComplexArray,
    spatial_rank: int,
    first_live: int,
    notch: Notch | None,
    noise: float,
    plain_levels: FloatArray,
    levels: FloatArray,
    response: FloatArray,
    point_leak: float,
    range_redundancy: float,
) -> Filter:
    levels = np.maximum(levels, _DEEPEST_LEVEL * noise)
    live = levels[first_live:]
    reference = np.maximum(np.sort(live, axis=0)[(len(live) - 1) // 2], noise)
    return Filter(
        modes=modes,
        spatial_rank=spatial_rank,
        first_live=first_live,
        notch=notch,
        noise=noise,
        plain_levels=np.ascontiguousarray(plain_levels),
        levels=np.ascontiguousarray(levels),
        response=np.ascontiguousarray(response),
        reference=reference,
        inverse_reference=(1 / reference).astype(np.float32),
        weights=np.ascontiguousarray((reference / live / len(live)).T, np.float32),
        point_leak=point_leak,
        range_redundancy=range_redundancy,
    )
