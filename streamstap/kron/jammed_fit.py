"""The first term under a jammer.

A Frobenius fit's error is small only beside the jammer, which may be far stronger than the ground. So the
misfit is taken after whitening by the white term, and the ground is held to one term of rank 1, b(f) h hᴴ.
"""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear, load, scratch, store
from streamstap._native.simd import LANES, Lanes, conj, maximum, real, splat, total
from streamstap.kron.eigen import from_spectrum, spectrum
from streamstap.kron.kronecker_sum import KroneckerSum, turned
from streamstap.kron.row_algebra import TINY
from streamstap.kron.row_covariance import RowCovariance
from streamstap.kron.white_term import WhiteTerm
from streamstap.model.arrays import ComplexArray, FloatArray

_MOST_ITERATIONS, _TOLERANCE = 20, 3e-3


@part
def _multiply(matrix: FloatArray, vector: FloatArray, out: FloatArray) -> Lanes:
    """Write M x for one block, and return xᴴ M x."""
    power = splat(0.0)
    for k in range(len(matrix)):
        entry = splat(0j)
        for m in range(len(matrix)):
            entry += load(matrix, k, m) * load(vector, m)
        store(out, k, entry)
        power += real(conj(load(vector, k)) * entry)
    return power


@kernel
def refit_under_jammer(
    covariance: RowCovariance, white: WhiteTerm, turns: FloatArray, h: ComplexArray, factors: KroneckerSum
) -> float:
    """Alternate from the unit (p,) signature h, in place.

    With P = (D J Dᴴ)⁻¹, x = P h and q = hᴴ x in each row:

        b ← (xᴴ S x − q) / q²        h ← (Σ w b² q P)⁻¹ Σ w b P (S x − h)

    Return how much of the whitened power the term explains.
    """
    channels, match, change = len(h), splat(0.0), 1.0
    precision, lanes = (
        scratch(np.float32, channels, channels, 2, LANES),
        scratch(np.float32, 4, channels, 2, LANES),
    )
    signature, x, excess, pull = lanes[0], lanes[1], lanes[2], lanes[3]
    normal, vectors = scratch(np.complex128, channels, channels), scratch(np.complex128, channels, channels)
    right, values = scratch(np.complex128, channels), scratch(np.float64, channels)
    for iteration in range(_MOST_ITERATIONS + 1):
        clear(normal)
        clear(right)
        match = splat(0.0)
        for k in range(channels):
            store(signature, k, h[k])
        for block in range(len(turns)):
            for k in range(channels):
                for m in range(channels):
                    store(precision, k, m, turned(white.inverse, turns[block], k, m))
            q = _multiply(precision, signature, x) + TINY
            level = maximum(_multiply(covariance.matrices[block], x, excess) / q - 1.0, 0.0)  # b q
            store(factors.temporal, 0, block, level / q)
            match += load(covariance.counts, block) * level
            weight = load(covariance.counts, block) * level / (q * (1.0 + level))
            for k in range(channels):
                store(excess, k, load(excess, k) - h[k])
            _multiply(precision, excess, pull)
            for k in range(channels):
                right[k] += total(load(pull, k) * weight)
                for m in range(channels):
                    normal[k, m] += total(load(precision, k, m) * (weight * level))
        spectrum(normal, values, vectors)
        if iteration == _MOST_ITERATIONS or change < _TOLERANCE**2 or not values[-1] > 0:
            break
        for k in range(channels):
            values[k] = 1 / values[k]
        from_spectrum(values, vectors, normal)
        norm, overlap, new = 1e-300, 0j, vectors[0]
        for k in range(channels):
            new[k] = 0
            for m in range(channels):
                new[k] += normal[k, m] * right[m]
            norm, overlap = norm + abs(new[k]) ** 2, overlap + new[k] * h[k].conjugate()
        change = 1 - abs(overlap) ** 2 / norm
        for k in range(channels):
            h[k] = new[k] * (1 / math.sqrt(norm))
    for k in range(channels):
        factors.modes[k, 0] = h[k]
        for m in range(channels):
            factors.spatial[0, k, m] = h[k] * h[m].conjugate()
    return float(total(match))
