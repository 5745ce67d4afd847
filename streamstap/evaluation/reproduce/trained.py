"""The product's estimator, notch and LR-STAP, trained on one batch with equal weights as in the paper.

Each is told the true noise power, and none gets the stream's level weighting, CFAR or vetting.
"""

from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from streamstap._native import simd
from streamstap.clutter import filters
from streamstap.clutter.baselines.adaptive import LinearFilter, low_rank_stap
from streamstap.dsp.doppler import tile_scratch
from streamstap.evaluation.reproduce.grounds import PULSES, TEMPORAL_RANK
from streamstap.kron.lrkron import KronFactors, lr_kron
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import FilterKind

KINDS: tuple[FilterKind, ...] = get_args(FilterKind)
LR_STAP, LR_STAP_40, LR_STAP_AUTO = "lr_stap, rank 25", "lr_stap, rank 40", "lr_stap, automatic rank"
_RANKS = {LR_STAP: TEMPORAL_RANK, LR_STAP_40: 40, LR_STAP_AUTO: None}
# The automatic rank allows for a Hann taper's 8/3 gain in noise, and there is no taper here.
_UNTAPERED_NOISE = 3 / 8
_UNITARY_TAPER = np.full(PULSES, PULSES**-0.5)


def train(training: ComplexArray, methods: Sequence[str]) -> dict[str, LinearFilter]:
    """Return each method's filter, in the order given."""
    trained = {
        name: low_rank_stap(training, _UNTAPERED_NOISE, _RANKS[name]) for name in methods if name in _RANKS
    }
    if kinds := [kind for kind in KINDS if kind in methods]:
        factors = lr_kron(training, spatial_rank=1, temporal_rank=TEMPORAL_RANK)
        modes, basis = _spatial_modes(training, factors), factors.temporal_basis
        powers = filters.pair_powers(training, modes, basis, _UNITARY_TAPER)
        for kind in kinds:
            notch = filters.make_notch(modes, basis, filters.notch_depths(kind, 1, powers, True), powers)
            live = modes[filters.first_live_mode(kind, 1) :]
            trained[kind] = partial(_filtered, notch, live.conj().T @ live)
    return {name: trained[name] for name in methods}


def temporal_stage(training: ComplexArray) -> LinearFilter:
    """Return I − P_B for snapshots of one channel."""
    factors = lr_kron(training, temporal_rank=TEMPORAL_RANK)
    powers, channel = factors.temporal_values[None], np.ones((1, 1), np.complex64)
    notch = filters.make_notch(channel, factors.temporal_basis, np.ones_like(powers), powers)
    return partial(_filtered, notch, channel)


def image(snapshots: ComplexArray) -> FloatArray:
    """Return the (bin, row) power of the best unit spatial steering vector: the paper's statistic."""
    return np.asarray((snapshots.real**2 + snapshots.imag**2).sum(axis=1))


def _spatial_modes(training: ComplexArray, factors: KronFactors) -> ComplexArray:
    """Return every uᵢᴴ of the fit's last R_A, strongest first, as a stream's refit keeps them."""
    amplitudes = training @ (factors.temporal_basis.conj() * np.sqrt(factors.temporal_values))
    vectors = np.linalg.eigh(np.einsum("nak,nbk->ab", amplitudes, amplitudes.conj()))[1]
    return np.ascontiguousarray(vectors[:, ::-1].conj().T, np.complex64)


def _filtered(notch: filters.Notch | None, projector: ComplexArray, snapshots: ComplexArray) -> ComplexArray:
    bins, channels, rows = snapshots.shape
    if notch is not None:
        # The kernel takes strips of range bins, as (strip, channel, row, real or imaginary, lane).
        padded = np.zeros((bins + -bins % simd.LANES, channels, rows), np.complex64)
        padded[:bins] = snapshots
        lanes_last = np.moveaxis(padded.view(np.float32).reshape(-1, simd.LANES, channels, rows, 2), 1, -1)
        strips, notched = simd.aligned_zeros(*lanes_last.shape), simd.aligned_zeros(*lanes_last.shape)
        strips[:] = lanes_last
        notch.apply(strips, tile_scratch(rows), notched)
        lanes_last[:] = notched
        snapshots = padded[:bins]
    return projector @ snapshots.astype(np.complex64, copy=False)
