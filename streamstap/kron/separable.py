"""The paper's separable filters, as gains over pairs of a spatial and a temporal mode.

    kron      (I − P_A) ⊗ (I − P_B)
    spatial   (I − P_A) ⊗ I
    joint     I − P_A ⊗ P_B
    whiten    each pair times the noise over its power

Each keeps some spatial modes *live* and notches some pairs. No pq × pq matrix is ever formed.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_empty, load, pack, scratch, store
from streamstap._native.simd import LANES, add_product, conj, splat, total
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray

Kind = Literal["kron", "spatial", "joint", "whiten"]

# A pair of modes at less than twice the noise is left alone: a median over a region is no surer than that.
_OVER_NOISE = 2.0
# A notch skips the rows from which it would take less than this share of the noise: those outside the beam.
_NEGLIGIBLE = 2e-3
# So many bins are notched together, so that memory is read in long pieces.
_RUN_BINS = 8


def first_live_mode(kind: Kind, spatial_rank: int) -> int:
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


def notch_depths(kind: Kind, spatial_rank: int, powers: FloatArray, all_modes: bool) -> FloatArray:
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
    elif kind == "whiten":
        depths[:] = np.where(powers > _OVER_NOISE, 1 - 1 / np.maximum(powers, 1), 0)
    return depths


def tone_response(temporal_basis: ComplexArray, depths: FloatArray, taper: FloatArray) -> FloatArray:
    """Return the (mode, row) amplitude gain of a notch for a mover whose Doppler lies on that row."""
    rows = len(temporal_basis)
    in_time = scipy.fft.ifft(temporal_basis, axis=0)[: len(taper)] * taper[:, None]
    shares = (temporal_basis * scipy.fft.fft(in_time, rows, axis=0).conj()).real * (rows / taper.sum())
    return np.asarray(np.maximum(np.abs(1 - depths @ shares.T), 1e-6))


class Notch(NamedTuple):
    """The pairs of modes that a filter attenuates."""

    spatial: IntArray  # which spatial modes have any depth
    blocks: IntArray  # the blocks of Doppler rows where the temporal modes matter
    temporal_basis: FloatArray  # (temporal mode, block, 2, 16): each vⱼ in those blocks
    depths: FloatArray  # (spatial mode, temporal mode), for those that have any

    @property
    def rank(self) -> int:
        return len(self.temporal_basis)

    def apply(self, spectra: FloatArray, modes: ComplexArray) -> FloatArray:
        """Return notched (block, bin, p, 2, 16) spectra, given every uᵢᴴ as (mode, channel)."""
        out = aligned_empty(*spectra.shape)
        _notch(spectra, self, np.ascontiguousarray(modes[self.spatial], np.complex64), out)
        return out


def make_notch(temporal_basis: ComplexArray, depths: FloatArray, powers: FloatArray) -> Notch | None:
    """Keep only the modes that have a depth, and the rows where they matter; None if no mode has a depth.

    ``temporal_basis`` is (row, mode), and ``powers`` is each pair's power over noise.
    """
    spatial, temporal = np.flatnonzero(depths.any(axis=1)), depths.any(axis=0)
    if not temporal.any():
        return None
    removed = np.abs(temporal_basis) ** 2 @ (depths * np.maximum(powers, 1)).max(axis=0)
    blocks = np.flatnonzero(removed.reshape(-1, LANES).max(axis=1) > _NEGLIGIBLE)
    packed = pack(temporal_basis[:, temporal])[blocks].swapaxes(0, 1)
    # An odd stride keeps the modes out of each other's cache sets.
    basis = aligned_empty(len(packed), len(blocks) | 1, 2, LANES)
    basis[:, : len(blocks)] = packed
    return Notch(spatial, blocks, basis, np.ascontiguousarray(depths[spatial][:, temporal], np.float32))


@kernel
def _notch(spectra: FloatArray, notch: Notch, modes: ComplexArray, out: FloatArray) -> None:
    """out ← x − Σᵢⱼ depthᵢⱼ (uᵢ ⊗ vⱼ)(uᵢ ⊗ vⱼ)ᴴ x, in each range bin."""
    basis, blocks, (width, channels) = notch.temporal_basis, notch.blocks, spectra.shape[1:3]
    lines, amplitudes = (
        scratch(np.float32, _RUN_BINS, len(blocks), 2, LANES),
        scratch(np.complex64, len(basis)),
    )
    for first in range(0, width, _RUN_BINS):
        run = min(_RUN_BINS, width - first)
        for block in range(len(spectra)):
            for at in range(first, first + run):
                for k in range(channels):
                    store(out, block, at, k, load(spectra, block, at, k))
        for i in range(len(modes)):
            for index, block in enumerate(blocks):
                for at in range(run):
                    value = splat(0j)
                    for k in range(channels):
                        value += load(out, block, first + at, k) * modes[i, k]
                    store(lines, at, index, value)
            for line in lines[:run]:
                _project(line, basis, notch.depths[i], amplitudes)
            for index, block in enumerate(blocks):
                for at in range(run):
                    for k in range(channels):
                        left = add_product(
                            load(out, block, first + at, k), load(lines, at, index), -modes[i, k].conjugate()
                        )
                        store(out, block, first + at, k, left)


@part
def _project(line: FloatArray, basis: FloatArray, depths: FloatArray, amplitudes: ComplexArray) -> None:
    """Replace one bin's (block, 2, 16) spectrum by Σⱼ depthⱼ vⱼ vⱼᴴ times it."""
    for j in range(len(basis)):
        value = splat(0j)
        for block in range(len(line)):
            value += load(line, block) * conj(load(basis, j, block))
        amplitudes[j] = total(value) * depths[j]
    for block in range(len(line)):
        value = splat(0j)
        for j in range(len(basis)):
            value += load(basis, j, block) * amplitudes[j]
        store(line, block, value)
