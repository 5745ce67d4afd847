"""Running sample covariances: the weighted mean S of x xᴴ over snapshots x, in bounded memory."""

from typing import Literal, Protocol

import numpy as np
from numpy.typing import DTypeLike

from streamstap.kron.contractions import Contractions, MatrixContractions, SnapshotContractions
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.errors import InputError

_DENSE_IS_CHEAPER_UP_TO = 128
_DENSE_LIMIT_BYTES = 128 << 20


class RunningCovariance(Protocol):
    """The covariance of one range region."""

    @property
    def nbytes(self) -> int:
        """The memory held, which never changes."""

    def update(self, snapshots: ComplexArray, weights: FloatArray, decay: float = 1.0) -> int:
        """Multiply the old weights by ``decay``, then add (n, p, q) snapshots with n weights.

        Return how many were usable: finite, with a finite weight above zero. The rest are left out.
        """

    def clear(self) -> None:
        """Forget every snapshot."""

    def contractions(self) -> Contractions:
        """Return what LR-Kron needs, good until the next update."""


class DenseCovariance:
    """S itself, pq × pq. It forgets only by decay."""

    def __init__(self, channels: int, pulses: int, dtype: DTypeLike = np.complex64) -> None:
        size = (channels * pulses) ** 2 * np.dtype(dtype).itemsize
        if size > _DENSE_LIMIT_BYTES:
            raise InputError(
                f"a dense covariance of {channels} channels by {pulses} pulses takes {size >> 20} MiB a"
                f" region, over the limit of {_DENSE_LIMIT_BYTES >> 20} MiB: use the factored form"
            )
        self._blocks: ComplexArray = np.zeros((channels, pulses, channels, pulses), dtype)
        # The array has unit trace; the scale lives in these sums, of w‖x‖² and of w.
        self._mass = self._weight = 0.0

    @property
    def nbytes(self) -> int:
        return self._blocks.nbytes

    def update(self, snapshots: ComplexArray, weights: FloatArray, decay: float = 1.0) -> int:
        snapshots, weights, energies = _usable(snapshots, weights, self._blocks.shape[:2])
        old_mass = decay * self._mass
        self._mass = old_mass + float(weights @ energies)
        self._weight = decay * self._weight + float(weights.sum())
        if self._mass > 0 and len(weights):
            scales = np.sqrt(np.where(energies > 0, weights, 0) / self._mass)
            rows = (snapshots.reshape(len(weights), -1) * scales[:, None]).astype(self._blocks.dtype)
            self._blocks *= old_mass / self._mass
            self._blocks += (rows.T @ rows.conj()).reshape(self._blocks.shape)
        return len(weights)

    def clear(self) -> None:
        self._blocks.fill(0)
        self._mass = self._weight = 0.0

    def contractions(self) -> Contractions:
        power = self._mass / self._weight if self._weight else 0.0
        return MatrixContractions(self._blocks, power, float(np.finfo(self._blocks.dtype).eps))


class FactoredCovariance:
    """The newest ``window_snapshots`` snapshots and their weights. S is never formed."""

    def __init__(
        self, channels: int, pulses: int, window_snapshots: int, dtype: DTypeLike = np.complex64
    ) -> None:
        if window_snapshots < 1:
            raise InputError(f"the covariance window is {window_snapshots} snapshots, but must be at least 1")
        # Snapshots are held at unit energy; their scale lives in double precision beside the weights.
        self._ring: ComplexArray = np.zeros((channels, window_snapshots, pulses), dtype)
        self._weights = np.zeros(window_snapshots)
        self._energies = np.zeros(window_snapshots)
        self._real = self._ring.real.dtype
        self._epsilon = float(np.finfo(self._real).eps)
        self._added = 0

    @property
    def nbytes(self) -> int:
        return self._ring.nbytes + self._weights.nbytes + self._energies.nbytes

    def update(self, snapshots: ComplexArray, weights: FloatArray, decay: float = 1.0) -> int:
        channels, window, pulses = self._ring.shape
        snapshots, weights, energies = _usable(snapshots, weights, (channels, pulses))
        self._weights *= decay
        scales = (np.where(energies > 0, energies, 1.0) ** -0.5).astype(snapshots.real.dtype)
        first = max(0, len(weights) - window)
        while first < len(weights):
            slot = self._added % window
            count = min(len(weights) - first, window - slot)
            new, slots = slice(first, first + count), slice(slot, slot + count)
            np.multiply(snapshots[new].transpose(1, 0, 2), scales[new, None], out=self._ring[:, slots])
            self._weights[slots], self._energies[slots] = weights[new], energies[new]
            self._added += count
            first += count
        return len(weights)

    def clear(self) -> None:
        self._added = 0

    def contractions(self) -> Contractions:
        held = slice(self._added)
        masses = self._weights[held] * self._energies[held]
        mass = float(masses.sum())
        power = mass / float(self._weights[held].sum()) if mass else 0.0
        amplitudes = np.sqrt(masses / (mass or 1.0))
        # What has decayed below rounding would only make subnormal numbers, which are slow.
        amplitudes[amplitudes < self._epsilon] = 0
        return SnapshotContractions(self._ring[:, held], amplitudes.astype(self._real), power, self._epsilon)


def running_covariance(
    channels: int,
    pulses: int,
    window_snapshots: int,
    form: Literal["auto", "dense", "factored"] = "auto",
    dtype: DTypeLike = np.complex64,
) -> RunningCovariance:
    """Return an empty covariance. ``auto`` takes the dense form only where that is the cheaper."""
    small = channels * pulses <= min(_DENSE_IS_CHEAPER_UP_TO, window_snapshots)
    if form == "dense" or (form == "auto" and small):
        return DenseCovariance(channels, pulses, dtype)
    return FactoredCovariance(channels, pulses, window_snapshots, dtype)


def _usable(
    snapshots: ComplexArray, weights: FloatArray, shape: tuple[int, ...]
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return the snapshots that can be used, with their weights and energies in double precision."""
    weights = np.asarray(weights, np.float64)
    if snapshots.shape[1:] != shape or weights.shape != snapshots.shape[:1]:
        raise InputError(
            f"snapshots {snapshots.shape} with weights {weights.shape} do not fit this covariance:"
            f" give (n, {shape[0]}, {shape[1]}) and (n,)"
        )
    energies = _energies(snapshots)
    if not len(weights) or (
        energies.min() > 1e-28 and energies.max() < 1e36 and weights.min() > 0 and weights.max() < np.inf
    ):
        return snapshots, weights, energies
    # Zeros, bad values, or squares that single precision cannot hold: look again, slowly.
    snapshots = snapshots.astype(np.complex128, copy=False)
    energies = _energies(snapshots)
    usable = np.isfinite(energies) & np.isfinite(weights) & (weights > 0)
    return snapshots[usable], weights[usable], energies[usable]


def _energies(snapshots: ComplexArray) -> FloatArray:
    parts = np.ascontiguousarray(snapshots).view(snapshots.real.dtype)
    return np.asarray(np.einsum("npq,npq->n", parts, parts), np.float64)
