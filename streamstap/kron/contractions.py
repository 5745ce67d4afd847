"""What LR-Kron asks of a covariance S, answered from the matrix itself or from its snapshots.

A snapshot X is p channels by q pulses, flattened channel by channel. A factor is passed as a root:
A = root · rootᴴ. Every contraction is of S / trace(S), so single precision holds data of any scale.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from streamstap.model.arrays import ComplexArray, FloatArray

_CHUNK_ELEMENTS = 1 << 20
_DOUBLE_FLOOR = 1e-13


class TemporalOperator(NamedTuple):
    """R_B without its q × q matrix: ``times`` multiplies the columns of a (q, k) array by it."""

    times: Callable[[ComplexArray], ComplexArray]
    trace: float


class Contractions(Protocol):
    """A view of a covariance, good until that is next changed.

    ``power`` is trace(S). An eigenvalue under ``floor`` times the largest is rounding error.
    """

    channels: int
    pulses: int
    power: float
    floor: float

    def spatial(self, temporal_root: ComplexArray | None) -> ComplexArray:
        """Return R_A = Σ w X conj(B) Xᴴ, (p, p). None stands for B = I."""

    def temporal(self, spatial_root: ComplexArray) -> ComplexArray:
        """Return R_B = Σ w Xᵀ conj(A) conj(X), (q, q)."""

    def temporal_operator(self, spatial_root: ComplexArray) -> TemporalOperator:
        """Return R_B in the form that is cheapest to multiply by."""

    def temporal_span(self, spatial_root: ComplexArray) -> ComplexArray | None:
        """Return fewer than q columns that span R_B, if such are at hand."""

    def restricted(self, basis: ComplexArray) -> "Contractions":
        """Return (I ⊗ basis)ᴴ S (I ⊗ basis), in double precision and on the same scale."""

    def rearranged_gram(self, snapshots: int | None = None) -> ComplexArray:
        """Return R Rᴴ, (p², p²), for the rearranged S; ``snapshots`` allows an estimate from that many."""

    def squared_norm(self) -> float:
        """Return the squared Frobenius norm, which costs more than a warm fit."""


class MatrixContractions:
    """Contractions of a (p, q, p, q) array that holds S / ``power``."""

    def __init__(self, blocks: ComplexArray, power: float, epsilon: float) -> None:
        self._blocks, self._epsilon = blocks, epsilon
        self.channels, self.pulses = blocks.shape[:2]
        self.power = power
        self.floor = max(4 * epsilon, _DOUBLE_FLOOR)

    def spatial(self, temporal_root: ComplexArray | None) -> ComplexArray:
        if temporal_root is None:
            return np.asarray(self._blocks.trace(axis1=1, axis2=3))
        return np.asarray(np.einsum("isjt,ts->ij", self._blocks, temporal_root @ temporal_root.conj().T))

    def temporal(self, spatial_root: ComplexArray) -> ComplexArray:
        factor = (spatial_root.conj() @ spatial_root.T).astype(self._blocks.dtype)
        return np.asarray((factor[:, None, None, :] @ self._blocks).sum(axis=0)[:, 0])

    def temporal_operator(self, spatial_root: ComplexArray) -> TemporalOperator:
        matrix = self.temporal(spatial_root)
        return TemporalOperator(
            lambda columns: matrix @ columns.astype(matrix.dtype, copy=False), float(matrix.trace().real)
        )

    def temporal_span(self, spatial_root: ComplexArray) -> None:
        return None

    def restricted(self, basis: ComplexArray) -> "MatrixContractions":
        p, (q, k) = self.channels, basis.shape
        half = (self._blocks.reshape(-1, q) @ basis).reshape(p, q, p * k)
        blocks = (basis.conj().T @ half).reshape(p, k, p, k)
        return MatrixContractions(blocks.astype(np.complex128, copy=False), self.power, self._epsilon)

    def rearranged_gram(self, snapshots: int | None = None) -> ComplexArray:
        return _block_gram(self._blocks)

    def squared_norm(self) -> float:
        return _energy(self._blocks)


class SnapshotContractions:
    """Contractions of S / ``power`` = Σ (aₘxₘ)(aₘxₘ)ᴴ, for a (p, n, q) stack and n amplitudes a.

    Amplitudes of None are all 1. With the channel outermost, mixing the channels is one BLAS call.
    """

    def __init__(
        self, stack: ComplexArray, amplitudes: FloatArray | None, power: float, epsilon: float
    ) -> None:
        self._stack, self._amplitudes, self._epsilon = stack, amplitudes, epsilon
        self.channels, _, self.pulses = stack.shape
        self.power = power
        # Rounding falls on amplitudes here, not on powers, which doubles the dynamic range.
        self.floor = max((16 * epsilon) ** 2, _DOUBLE_FLOOR)

    def spatial(self, temporal_root: ComplexArray | None) -> ComplexArray:
        stack = self._stack if temporal_root is None else self._stack @ temporal_root.conj()
        rows = self._weighted(stack).reshape(self.channels, -1)
        return rows @ rows.conj().T

    def temporal(self, spatial_root: ComplexArray) -> ComplexArray:
        beams = self._beams(spatial_root)
        return beams.T @ beams.conj()

    def temporal_operator(self, spatial_root: ComplexArray) -> TemporalOperator:
        beams = self._beams(spatial_root)

        def times(columns: ComplexArray) -> ComplexArray:
            # Conjugate the thin arrays, never the window. The result is in LAPACK's order.
            overlaps = beams @ np.conjugate(columns, dtype=beams.dtype)
            product: ComplexArray = (overlaps.conj().T @ beams).T
            return product

        return TemporalOperator(times, float(np.vdot(beams, beams).real))

    def temporal_span(self, spatial_root: ComplexArray) -> ComplexArray | None:
        few = spatial_root.shape[1] * self._stack.shape[1] < self.pulses // 2
        return self._beams(spatial_root).T if few else None

    def restricted(self, basis: ComplexArray) -> "SnapshotContractions":
        stack = (self._stack @ basis.conj()).astype(np.complex128, copy=False)
        return SnapshotContractions(self._weighted(stack), None, self.power, self._epsilon)

    def rearranged_gram(self, snapshots: int | None = None) -> ComplexArray:
        if snapshots is None or self._amplitudes is None:
            stack = self._weighted(self._stack)
        else:
            strongest = np.argsort(self._amplitudes, kind="stable")[-snapshots:]
            stack = self._stack[:, strongest] * self._amplitudes[strongest, None]
        p, n, q = stack.shape
        if n >= q:
            return np.asarray(sum(map(_block_gram, _products(stack.transpose(0, 2, 1)))))
        # The same sums, taken over pairs of snapshots instead of pairs of pulses.
        gram = np.asarray(sum(map(_block_gram, _products(stack))))
        return gram.reshape(p, p, p, p).transpose(0, 2, 1, 3).reshape(p * p, p * p)

    def squared_norm(self) -> float:
        stack = self._weighted(self._stack).astype(np.complex128, copy=False)
        rows = stack.transpose(1, 0, 2).reshape(stack.shape[1], self.channels * self.pulses)
        return sum(map(_energy, _products((rows if len(rows) < rows.shape[1] else rows.T)[None])))

    def _weighted(self, stack: ComplexArray) -> ComplexArray:
        return stack if self._amplitudes is None else stack * self._amplitudes[:, None]

    def _beams(self, spatial_root: ComplexArray) -> ComplexArray:
        """Return the (r_a · n, q) rows y for which R_B = Σ y yᴴ."""
        mixer = np.conjugate(spatial_root.T, dtype=self._stack.dtype)
        beams: ComplexArray = mixer @ self._stack.reshape(self.channels, -1)
        if self._amplitudes is not None:
            parts = beams.view(self._amplitudes.dtype).reshape(len(mixer), -1, 2 * self.pulses)
            parts *= self._amplitudes[:, None]
        return beams.reshape(-1, self.pulses)


def _energy(array: ComplexArray) -> float:
    array = array.astype(np.complex128, copy=False)
    return float(np.vdot(array, array).real)


def _block_gram(blocks: ComplexArray) -> ComplexArray:
    """Return the inner products between the p² blocks of a (p, s, p, t) array."""
    rows = blocks.transpose(0, 2, 1, 3).reshape(len(blocks) ** 2, -1)
    return rows @ rows.conj().T


def _products(stack: ComplexArray) -> Iterator[ComplexArray]:
    """Yield the inner products between all rows of a (p, m, k) stack, as (p, few, p, m) slabs."""
    p, m, k = stack.shape
    adjoint = stack.reshape(p * m, k).conj().T
    step = max(1, _CHUNK_ELEMENTS // max(1, p * p * m))
    for first in range(0, m, step):
        yield (stack[:, first : first + step].reshape(-1, k) @ adjoint).reshape(p, -1, p, m)
