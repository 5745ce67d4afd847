"""LR-Kron for a Doppler-diagonal covariance, with further terms:

    S(f) ≈ Σₖ bₖ(f) Aₖ + D(f) J D(f)ᴴ

The first term is the paper's A ⊗ B, with B = diag(b₁). Each further term is fitted to what the ones before it
leave (Tsiligkaridis and Hero, 2013). Every fit starts from the factors that it is given.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, clear, load, scratch, store
from streamstap._native.simd import LANES, Lanes, conj, maximum, real, splat, total
from streamstap.kron.eigen import from_spectrum, spectrum
from streamstap.kron.row_algebra import TINY, neighbours, trace
from streamstap.kron.row_covariance import RowCovariance
from streamstap.kron.white_term import WhiteTerm
from streamstap.model.arrays import ComplexArray, FloatArray

_MOST_ITERATIONS, _TOLERANCE = 4, 1e-2
# An automatic spatial rank counts the modes that hold this share of the strongest.
_LEAST_SHARE = 1 / 20
# A further term must predict this share of itself in rows that it was not read from.
_LEAST_PREDICTED = 0.25


class KroneckerSum(NamedTuple):
    """The factors. Each Aₖ has unit Frobenius norm, so bₖ carries the scale."""

    spatial: ComplexArray  # (term, p, p): Aₖ
    temporal: FloatArray  # (term, block, 16): bₖ(f), all zero for a term that does not help
    modes: ComplexArray  # (p, p): every eigenvector of the first term's R_A, as columns, strongest first
    mode_values: FloatArray  # (p,): their eigenvalues


class Residual(NamedTuple):
    """What the terms so far leave of S(f), and each row's weight in a fit."""

    matrices: FloatArray  # (block, p, p, 2, 16)
    weights: FloatArray  # (block, 16)


def empty_sum(terms: int, rows: int, channels: int) -> KroneckerSum:
    spatial, modes = np.zeros((terms, channels, channels), complex), np.eye(channels, dtype=complex)
    return KroneckerSum(spatial, aligned_zeros(terms, rows // LANES, LANES), modes, np.zeros(channels))


@part
def turned(matrix: ComplexArray, turns: FloatArray, k: int, m: int) -> Lanes:
    """Return entry (k, m) of D(f) M D(f)ᴴ, for one block's (p, 2, 16) diagonal of D."""
    return load(turns, k) * conj(load(turns, m)) * matrix[k, m]


@kernel
def start_residual(covariance: RowCovariance, white: WhiteTerm, turns: FloatArray, out: Residual) -> None:
    """Write S(f) − D(f) J D(f)ᴴ. A row weighs as its cells over its power, so that its errors weigh alike."""
    for block in range(len(turns)):
        matrix = covariance.matrices[block]
        store(out.weights, block, load(covariance.counts, block) / (trace(matrix) + TINY))
        for k in range(len(matrix)):
            for m in range(len(matrix)):
                store(
                    out.matrices, block, k, m, load(matrix, k, m) - turned(white.matrix, turns[block], k, m)
                )


@kernel
def _temporal_step(residual: Residual, spatial: ComplexArray, least: float, out: FloatArray) -> None:
    """b(f) ← ⟨A, E(f)⟩, and no less than ``least``."""
    for block in range(len(out)):
        match = splat(0.0)
        for k in range(len(spatial)):
            for m in range(len(spatial)):
                match += real(load(residual.matrices, block, k, m) * spatial[m, k])
        store(out, block, maximum(match, least))


@kernel
def _spatial_step(residual: Residual, temporal: FloatArray, out: ComplexArray) -> None:
    """R_A ← Σ w(f) b(f) E(f)."""
    for k in range(len(out)):
        for m in range(k + 1):
            entry = splat(0j)
            for block in range(len(temporal)):
                entry += load(residual.matrices, block, k, m) * (
                    load(residual.weights, block) * load(temporal, block)
                )
            out[k, m] = total(entry)
            out[m, k] = out[k, m].conjugate()


@kernel
def _replace(spatial: ComplexArray, new: ComplexArray) -> bool:
    """Set A to ``new`` at unit norm, and say whether it has settled."""
    norm = change = 0.0
    for value in new.flat:
        norm += float(value.real**2 + value.imag**2)
    for k in range(len(new)):
        for m in range(len(new)):
            value = new[k, m] * (1 / math.sqrt(norm + 1e-300))
            change += (value - spatial[k, m]).real ** 2 + (value - spatial[k, m]).imag ** 2
            spatial[k, m] = value
    return change < _TOLERANCE**2


@kernel
def _subtract(residual: Residual, spatial: ComplexArray, temporal: FloatArray) -> None:
    for block in range(len(temporal)):
        for k in range(len(spatial)):
            for m in range(len(spatial)):
                left = load(residual.matrices, block, k, m) - load(temporal, block) * spatial[k, m]
                store(residual.matrices, block, k, m, left)


@kernel
def fit_first_term(residual: Residual, ranks: tuple[int, int], factors: KroneckerSum) -> tuple[int, int]:
    """Run the paper's Algorithm 1, and return the spatial rank and the number of iterations.

        b(f) ← max(⟨A, E(f)⟩, 0)        A ← EIG_r(Σ w(f) b(f) E(f))

    The rank r lies between the two ``ranks``. The term is taken out of the residual E.
    """
    spatial, temporal, channels = factors.spatial[0], factors.temporal[0], len(factors.modes)
    new, rank, iterations = scratch(np.complex128, channels, channels), 0, 0
    values, vectors = factors.mode_values, factors.modes
    for k in range(channels):
        spatial[k, k] += 1e-3  # or a start at right angles to the ground would never find it
    while iterations < _MOST_ITERATIONS:
        iterations += 1
        _temporal_step(residual, spatial, 0.0, temporal)
        _spatial_step(residual, temporal, new)
        spectrum(new, values, vectors)
        rank = ranks[0]
        while rank < ranks[1] and values[rank] > _LEAST_SHARE * values[0]:
            rank += 1
        for i in range(channels):
            values[i] = max(values[i], 0.0)
        from_spectrum(values[:rank], vectors, new)
        if _replace(spatial, new):
            break
    _temporal_step(residual, spatial, 0.0, temporal)
    _subtract(residual, spatial, temporal)
    return rank, iterations


@part
def _helps(temporal: FloatArray, weights: FloatArray, least: float) -> bool:
    """Say whether b(f), read from the rows two and three away, lowers the misfit in row f."""
    gain = whole = splat(0.0)
    for block in range(len(temporal)):
        _, two, three, _ = neighbours(temporal, block)
        own, predicted, weight = load(temporal, block), (two + three) * 0.25, load(weights, block)
        gain += weight * predicted * (2.0 * own - predicted)
        whole += weight * own * own
    return bool(total(gain) > max(_LEAST_PREDICTED * total(whole), least))


@kernel
def fit_further_terms(residual: Residual, most_terms: int, least: float, factors: KroneckerSum) -> int:
    """Fit terms by the same alternation, with no sign or rank imposed, while they help. Return the count.

    ``least`` is what a term must take from the weighted misfit, which is about its leak's power in all cells.
    """
    channels, terms = len(factors.modes), 1
    new, smooth = (
        scratch(np.complex128, channels, channels),
        scratch(np.float32, len(residual.weights), LANES),
    )
    while terms < most_terms:
        spatial, temporal = factors.spatial[terms], factors.temporal[terms]
        for k in range(channels):
            for m in range(channels):  # a little of a Hermitian matrix that is special in no way
                spatial[k, m] += 1e-2 * complex(
                    math.cos(terms + k * m + k + m), math.sin((k - m) * (k + m + terms))
                )
        for _ in range(_MOST_ITERATIONS):
            _temporal_step(residual, spatial, -math.inf, temporal)
            _spatial_step(residual, temporal, new)
            if _replace(spatial, new):
                break
        _temporal_step(residual, spatial, -math.inf, smooth)
        if not _helps(smooth, residual.weights, least):
            break
        _subtract(residual, spatial, smooth)
        for block in range(len(smooth)):
            one, two, _, _ = neighbours(smooth, block)
            store(temporal, block, (load(smooth, block) + one + two) * 0.2)
        terms += 1
    clear(factors.temporal[terms:])
    return terms
