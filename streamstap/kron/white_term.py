"""The part of the covariance that is white in Doppler: receiver noise, and any jammers.

It is separable before alignment, so the alignment's ramp D(f) turns it: S(f) ⪰ D(f) J D(f)ᴴ in every row.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import clear, load, scratch, store
from streamstap._native.simd import LANES, conj, maximum, real, splat, total
from streamstap.kron.eigen import from_spectrum, spectrum
from streamstap.kron.row_algebra import ROUNDING, TINY, inverse_root
from streamstap.kron.row_covariance import RowCovariance
from streamstap.model.arrays import ComplexArray, FloatArray

# What J must gain over its own diagonal on the held-out rows, in log-likelihood for each cell.
_LEAST_GAIN = 0.03
_FIRST_HALF = (np.arange(LANES) < LANES // 2).astype(np.float32)


class WhiteTerm(NamedTuple):
    """J, which is diagonal unless a jammer's term helps."""

    matrix: ComplexArray  # (p, p)
    inverse: ComplexArray
    values: FloatArray  # (p,): the eigenvalues of J scaled to a unit diagonal, descending


def unit_white_term(channels: int) -> WhiteTerm:
    return WhiteTerm(np.eye(channels, dtype=complex), np.eye(channels, dtype=complex), np.ones(channels))


@kernel
def _mean_precisions(
    covariance: RowCovariance, turns: FloatArray, redundancy: float, halves: ComplexArray
) -> None:
    """Write the mean of D(f)ᴴ S(f)⁻¹ D(f) over each half of every block's rows, as (2, p, p).

    Where the cells are too few to invert S(f), only its diagonal is inverted.
    """
    blocks, channels = covariance.matrices.shape[:2]
    root, sums = (
        scratch(np.float32, channels, channels, 2, LANES),
        scratch(np.float32, channels, channels, 2, LANES),
    )
    clear(sums)
    mass = splat(TINY)
    for block in range(blocks):
        count = load(covariance.counts, block)
        weight = maximum(count - (channels + 1), 0.0)
        # The inverse of a sample covariance is too large by n / (n − p).
        unbiased = weight * maximum(1.0 - channels * redundancy / (count + TINY), 0.3)
        mass += weight + count * 1e-6
        inverse_root(covariance.matrices[block], root)
        for k in range(channels):
            for m in range(k + 1):
                entry = splat(0j)
                for i in range(k, channels):
                    entry += conj(load(root, i, k)) * load(root, i, m)
                entry *= conj(load(turns, block, k)) * load(turns, block, m) * unbiased
                if m == k:
                    entry += count * 1e-6 / (real(load(covariance.matrices, block, k, k)) + TINY)
                store(sums, k, m, load(sums, k, m) + entry)
    for half in range(2):
        lanes = load(_FIRST_HALF, 0) if half else 1.0 - load(_FIRST_HALF, 0)
        for k in range(channels):
            for m in range(k + 1):
                halves[half, k, m] = total(load(sums, k, m) * lanes) / total(mass * lanes)
                halves[half, m, k] = halves[half, k, m].conjugate()


@kernel
def _helps(trained: ComplexArray, held_out: ComplexArray) -> bool:
    """Say whether one half's matrix fits the other's better than its own diagonal does, by Stein's loss."""
    values, vectors = scratch(np.float64, len(trained)), scratch(np.complex128, len(trained), len(trained))
    spectrum(trained, values, vectors)
    gain = 0.0
    for i in range(len(values)):
        diagonal, value, seen = trained[i, i].real + TINY, max(values[i], ROUNDING * values[0] + TINY), 0.0
        for k in range(len(values)):
            for m in range(len(values)):
                seen += (vectors[k, i].conjugate() * held_out[k, m] * vectors[m, i]).real
        gain += held_out[i, i].real / diagonal - seen / value + math.log(diagonal / value)
    return gain > _LEAST_GAIN


@kernel
def fit_white_term(covariance: RowCovariance, turns: FloatArray, redundancy: float, out: WhiteTerm) -> None:
    """Estimate J as a harmonic mean over the rows: J⁻¹ = mean of D(f)ᴴ S(f)⁻¹ D(f).

    Such a mean follows the quietest rows in each direction, so the ground drops out of it and a jammer stays.
    ``turns`` is the diagonal of D(f), (block, p, 2, 16).
    """
    channels = len(out.values)
    matrices, values = scratch(np.complex128, 3, channels, channels), scratch(np.float64, channels)
    first, second, vectors = matrices[0], matrices[1], matrices[2]
    _mean_precisions(covariance, turns, redundancy, matrices)
    jammer = _helps(first, second)
    for k in range(channels):
        for m in range(channels):
            out.inverse[k, m] = (first[k, m] + second[k, m]) / 2 if jammer or k == m else 0
    spectrum(out.inverse, values, vectors)
    least = ROUNDING * values[0] + TINY
    for i in range(channels):
        values[i] = 1 / max(values[i], least)
    from_spectrum(values, vectors, out.matrix)
    for k in range(channels):
        for m in range(channels):
            first[k, m] = out.matrix[k, m] / math.sqrt(out.matrix[k, k].real * out.matrix[m, m].real)
    spectrum(first, values, vectors)
    for i in range(channels):
        out.values[i] = max(values[i], TINY)
