"""The product's estimator, notch and LR-STAP, trained on one batch with equal weights as in the paper.

Each is told the true noise power, and none gets the stream's level weighting or detector.
"""

from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from streamstap._native.simd import LANES
from streamstap.clutter.baselines.adaptive import LinearFilter, low_rank_stap
from streamstap.dsp import doppler
from streamstap.evaluation.reproduce.grounds import PULSES, TEMPORAL_RANK
from streamstap.kron import separable
from streamstap.kron.lrkron import KronFactors, lr_kron
from streamstap.model.arrays import ComplexArray, FloatArray

KINDS: tuple[separable.Kind, ...] = get_args(separable.Kind)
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
        powers = separable.pair_powers(training, modes, basis, _UNITARY_TAPER)
        for kind in kinds:
            notch = _notch(basis, separable.notch_depths(kind, 1, powers, True), powers)
            live = modes[separable.first_live_mode(kind, 1) :]
            trained[kind] = partial(_filtered, notch, modes, live.conj().T @ live)
    return {name: trained[name] for name in methods}


def temporal_stage(training: ComplexArray) -> LinearFilter:
    """Return I − P_B for snapshots of one channel."""
    factors = lr_kron(training, temporal_rank=TEMPORAL_RANK)
    powers, channel = factors.temporal_values[None], np.ones((1, 1), np.complex64)
    notch = _notch(factors.temporal_basis, np.ones_like(powers), powers)
    return partial(_filtered, notch, channel, channel)


def image(snapshots: ComplexArray) -> FloatArray:
    """Return the (bin, row) power of the best unit spatial steering vector: the paper's statistic."""
    return np.asarray((snapshots.real**2 + snapshots.imag**2).sum(axis=1))


def _spatial_modes(training: ComplexArray, factors: KronFactors) -> ComplexArray:
    """Return every uᵢᴴ of the fit's last R_A, strongest first, as a stream's refit keeps them."""
    amplitudes = training @ (factors.temporal_basis.conj() * np.sqrt(factors.temporal_values))
    vectors = np.linalg.eigh(np.einsum("nak,nbk->ab", amplitudes, amplitudes.conj()))[1]
    return np.ascontiguousarray(vectors[:, ::-1].conj().T, np.complex64)


def _notch(basis: ComplexArray, depths: FloatArray, powers: FloatArray) -> separable.Notch | None:
    """The kernel takes whole blocks of rows, so the pulses are padded with zeros."""
    return separable.make_notch(np.pad(basis, ((0, -len(basis) % LANES), (0, 0))), depths, powers)


def _filtered(
    notch: separable.Notch | None, modes: ComplexArray, projector: ComplexArray, snapshots: ComplexArray
) -> ComplexArray:
    if notch is not None:
        rows = snapshots.shape[2]
        spectra = doppler.spectra_of(np.pad(snapshots, ((0, 0), (0, 0), (0, -rows % LANES))))
        snapshots = doppler.snapshots(notch.apply(spectra, modes))[..., :rows]
    return projector @ snapshots.astype(np.complex64, copy=False)
